//! A store in memory.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use crate::base::cache::lock;
use crate::base::read_at::ReadAt;

/// A [`Store`] that keeps its files in memory, as for a test. Clones share the files.
///
/// ```
/// use std::sync::Arc;
/// use hfa::{Archive, Base, Location, MemoryStore, Output, Pack, WriteOptions};
///
/// let store = Arc::new(MemoryStore::new());
/// let [sunday, monday] = ["sun.hfa", "mon.hfa"].map(|name| Location::in_store(store.clone(), name));
///
/// let pack = |options| Pack::new().path("src/store").options(options);
/// assert!(pack(WriteOptions::new().dedup(true)).save(Output::create_at(&sunday)?, &mut ())?.is_ok());
/// let options = WriteOptions::new().base(Base::open(Archive::open_at(&sunday)?, &mut ())?);
/// assert!(pack(options).save(Output::create_at(&monday)?, &mut ())?.is_ok());
///
/// // The base is found in the same store.
/// assert!(Archive::open_at(&monday)?.verify(&mut ())?.is_ok());
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Mutex<BTreeMap<PathBuf, Arc<Vec<u8>>>>>);

impl MemoryStore {
    /// A store with no files.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Store for MemoryStore {
    fn open(&self, path: &Path) -> io::Result<Object> {
        let bytes = lock(&self.0).get(path).cloned().ok_or(io::ErrorKind::NotFound)?;
        Ok(Object::Seekable(bytes))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        let files = lock(&self.0);
        let within = files.iter().filter(|(path, _)| path.parent() == Some(folder));
        Ok(within
            .filter_map(|(path, bytes)| {
                Some(ObjectInfo::new(path.file_name()?, bytes.len() as u64))
            })
            .collect())
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        Ok(Box::new(NewBytes {
            store: self.clone(),
            path: path.into(),
            options,
            bytes: Arc::default(),
        }))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        lock(&self.0).remove(path);
        Ok(())
    }
}

/// A file that is being written to a [`MemoryStore`].
struct NewBytes {
    store: MemoryStore,
    path: PathBuf,
    options: CreateOptions,
    bytes: Arc<Vec<u8>>,
}

impl Write for NewBytes {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Arc::make_mut(&mut self.bytes).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for NewBytes {
    fn commit(self: Box<Self>) -> io::Result<()> {
        let mut files = lock(&self.store.0);
        if !self.options.may_replace && files.contains_key(&self.path) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        files.insert(self.path, self.bytes);
        Ok(())
    }

    fn can_read_back(&self) -> bool {
        true
    }

    fn read_back(&mut self) -> io::Result<Arc<dyn ReadAt>> {
        Ok(self.bytes.clone())
    }
}
