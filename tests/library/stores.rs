//! One suite for every kind of store. The tests of S3 run it too.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use hfa::{
    Base, Context, CreateOptions, Entry, ErrorKind, Location, MemoryStore, NewObject, Object,
    ObjectInfo, Pack, ReadAt, Store,
};

use super::options;
use crate::support::{MIB, Sandbox, noise};

/// Checks the whole contract of a store. `at` gives the location of a name in an empty folder,
/// and for an empty name the folder itself.
pub fn check_store(context: &Context, at: impl Fn(&str) -> Location) {
    let read = |name| {
        let mut bytes = Vec::new();
        context.reader(&at(name)).unwrap().read_to_end(&mut bytes).unwrap();
        bytes
    };
    let write = |output: hfa::Result<hfa::Output>, bytes: &[u8]| {
        let mut output = output?;
        output.write_all(bytes).unwrap();
        output.commit()
    };
    let list = || context.list(&at("")).unwrap();
    assert_eq!(list(), []);
    assert!(context.reader(&at("a")).err().unwrap().is_not_found());

    let (large, odd) = (noise(1, 5 * MIB + 1), "b +%&é");
    let mut unfinished = context.create(&at("a")).unwrap();
    unfinished.write_all(b"half").unwrap();
    assert!(context.reader(&at("a")).err().unwrap().is_not_found());
    drop(unfinished);
    assert_eq!(list(), []);

    write(context.create(&at("a")), &large).unwrap();
    write(context.create(&at(odd)), b"").unwrap();
    assert_eq!(list(), [ObjectInfo::new("a", large.len() as u64), ObjectInfo::new(odd, 0)]);
    assert_eq!(
        write(context.create(&at("a")), b"new").unwrap_err().kind(),
        ErrorKind::AlreadyExists
    );
    assert!(read("a") == large && read(odd).is_empty());
    write(context.replace(&at("a")), b"new").unwrap();
    assert_eq!(read("a"), b"new");

    for name in ["a", "a", odd] {
        context.remove(&at(name)).unwrap();
    }
    assert_eq!(list(), []);

    // A chain is found by its names, and after a base has been renamed, by its ids.
    let night = |options| Pack::new().stream(Entry::file("data"), &large[..]).options(options);
    let options = options().context(context).dedup(true);
    assert!(
        night(options.clone()).save(context.create(&at("sun")).unwrap(), &mut ()).unwrap().is_ok()
    );
    let base = Base::open(context.open(&at("sun"), &mut ()).unwrap(), &mut ()).unwrap();
    let monday =
        night(options.base(base)).save(context.create(&at("mon")).unwrap(), &mut ()).unwrap();
    assert!(monday.is_ok() && monday.written() < 10_000);
    let verify = || context.open(&at("mon"), &mut ()).unwrap().verify(&mut ());
    assert_eq!(verify().unwrap().bytes(), large.len() as u64);
    write(context.create(&at("renamed")), &read("sun")).unwrap();
    context.remove(&at("sun")).unwrap();
    assert!(verify().unwrap().is_ok());
    context.remove(&at("renamed")).unwrap();
    assert_eq!(verify().unwrap_err().kind(), ErrorKind::MissingBase);
}

/// A store in memory that calls `hook` before it opens, lists or reads, and fails if that does.
#[derive(Clone)]
pub struct HookedStore {
    pub files: MemoryStore,
    pub is_remote: bool,
    pub hook: Arc<Hook>,
}

type Hook = dyn Fn(&str) -> io::Result<()> + Send + Sync;

struct HookedFile(Arc<dyn ReadAt>, HookedStore);

impl Store for HookedStore {
    fn open(&self, path: &Path) -> io::Result<Object> {
        (self.hook)("open")?;
        let Object::Seekable(file) = self.files.open(path)? else { unreachable!() };
        Ok(Object::Seekable(Arc::new(HookedFile(file, self.clone()))))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        (self.hook)("list").and_then(|()| self.files.list(folder))
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        self.files.create(path, options)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.files.remove(path)
    }

    fn is_remote(&self) -> bool {
        self.is_remote
    }
}

impl ReadAt for HookedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        (self.1.hook)("read").and_then(|()| self.0.read_at(buffer, offset))
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

#[test]
fn a_local_folder_is_a_store() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("a subfolder is not listed")).unwrap();
    check_store(&Context::new(), |name| Location::new(sandbox.path(name)));
}

#[test]
fn memory_is_a_store() {
    let store = Arc::new(MemoryStore::new());
    check_store(&Context::new(), |name| Location::in_store(store.clone(), name));
}

#[test]
fn a_callers_remote_store_gets_retries() {
    let calls = AtomicUsize::new(0);
    let hook = move |_: &str| match calls.fetch_add(1, SeqCst) % 5 {
        0 => Err(io::ErrorKind::ConnectionReset.into()),
        _ => Ok(()),
    };
    let store =
        Arc::new(HookedStore { files: MemoryStore::new(), is_remote: true, hook: Arc::new(hook) });
    check_store(&Context::new(), |name| Location::in_store(store.clone(), name));
}
