//! The local file system as a store.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::local_output;
use crate::base::cache::Cache;
use crate::base::read_at::ReadAt;
use crate::entry::EntryKind;
use crate::os::{self, Blocking, Errno, Folder, Status, bytes_of};

/// The open files of a [`LocalStore`], by the numbers of their [`LocalFile`]s.
type Descriptors = Cache<u64, Arc<File>>;

/// The store of local files. Only some open files keep their descriptors, so that a long chain of
/// bases fits `ulimit -n`.
pub(super) struct LocalStore {
    descriptors: Arc<Descriptors>,
    #[cfg_attr(not(all(feature = "mount", target_os = "linux")), expect(dead_code))]
    most_open: u64,
    next_number: AtomicU64,
}

impl LocalStore {
    pub(super) fn new() -> Self {
        // The threads and the caller need the other descriptors.
        let most_open = (os::spare_descriptors() / 5).clamp(8, 4096) as u64;
        Self { descriptors: Arc::new(Cache::new(most_open)), most_open, next_number: 0.into() }
    }

    /// Whether so few files have been opened that none has lost its descriptor.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(super) fn keeps_all_files_open(&self) -> bool {
        self.next_number.load(Relaxed) <= self.most_open
    }
}

impl Store for LocalStore {
    fn open(&self, path: &Path) -> io::Result<Object> {
        let mut file = File::open(path)?;
        let status = Status::of(&file)?;
        if !status.is(EntryKind::File) || file.stream_position().ok() != Some(0) {
            os::widen_pipe(&file);
            return object_of(file);
        }
        let number = self.next_number.fetch_add(1, Relaxed);
        self.descriptors.get(&number, || io::Result::Ok((Arc::new(file), 1)))?;
        // Without a current folder, the path stays relative.
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        Ok(Object::Seekable(Arc::new(LocalFile {
            path,
            size: status.size,
            number,
            descriptors: Arc::clone(&self.descriptors),
        })))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        let (folder, mut files) = (Folder::open(&Path::new(".").join(folder))?, Vec::new());
        for entry in folder.entries()? {
            let (name, _) = entry?;
            let size = match folder.status_behind(&name) {
                Ok(status) if status.is(EntryKind::File) => status.size,
                Ok(_) | Err(Errno::NOENT | Errno::LOOP) => continue,
                // It may be a file, and whoever opens it learns what is wrong.
                Err(_) => 0,
            };
            files.push(ObjectInfo::new(os::path_of(&name), size));
        }
        Ok(files)
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        local_output::create(path, options)
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        match Folder::current().make_folder(bytes_of(folder), 0o777) {
            Err(Errno::EXIST) => Ok(()),
            Err(cause) => Err(cause.into()),
            Ok(()) => local_output::open_parent(folder)?.sync(),
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        match Folder::current().remove_file(bytes_of(path)) {
            Err(Errno::NOENT) => Ok(()),
            Err(cause) => Err(cause.into()),
            Ok(()) => local_output::open_parent(path)?.sync(),
        }
    }
}

/// Wraps an open file as an object, which is a stream unless the file can seek and is at its start.
pub(crate) fn object_of(mut file: File) -> io::Result<Object> {
    let can_seek = matches!(Status::of(&file)?.kind, Some(EntryKind::File | EntryKind::Block));
    Ok(if can_seek && file.stream_position().ok() == Some(0) {
        Object::Seekable(Arc::new(file))
    } else {
        Object::Stream(Box::new(Blocking(file)))
    })
}

/// A regular file, which is opened again if it has lost its descriptor to others.
struct LocalFile {
    path: PathBuf,
    size: u64,
    number: u64,
    descriptors: Arc<Descriptors>,
}

impl ReadAt for LocalFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let reopen = || {
            let file = os::open_to_read(&self.path)?;
            let status = Status::of(&file)?;
            // Inode numbers need not be stable, and a reference's digest catches another file.
            if !status.is(EntryKind::File) || status.size != self.size {
                return Err(io::Error::other(format!(
                    "{} was replaced meanwhile",
                    self.path.display()
                )));
            }
            Ok((Arc::new(file), 1))
        };
        self.descriptors.get(&self.number, reopen)?.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }
}

impl Drop for LocalFile {
    fn drop(&mut self) {
        self.descriptors.remove(&self.number);
    }
}
