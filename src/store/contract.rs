//! What every store does.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use crate::base::read_at::ReadAt;

/// A place that keeps files, each of which is written once and only ever removed whole.
///
/// Implement it for storage that hfa does not know, and name its files with
/// [`Location::in_store`](crate::Location::in_store). [`MemoryStore`](crate::MemoryStore) has an
/// example. A failure must be an error, and never an empty listing or a missing file.
pub trait Store: Send + Sync {
    /// Opens a file. If there is none, the error is of the kind [`io::ErrorKind::NotFound`].
    fn open(&self, path: &Path) -> io::Result<Object>;

    /// Lists the files directly in a folder, in any order. Subfolders are left out.
    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>>;

    /// Starts a file, which nobody sees until it is committed. If the name is taken and may not be
    /// replaced, this or the commit fails with [`io::ErrorKind::AlreadyExists`].
    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>>;

    /// Removes a file. One that is not there counts as removed.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Makes a folder, but not its parents. One that is there counts as made. A store that has no
    /// real folders, as S3 has none, need do nothing.
    fn create_folder(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }

    /// Whether each request is slow and may fail for a while. If so, hfa reads ahead in few large
    /// requests, and tries again after a timeout or a lost connection.
    fn is_remote(&self) -> bool {
        false
    }
}

/// A file that a [`Store`] has opened.
#[non_exhaustive]
pub enum Object {
    /// It can be read at any offset, and does not change meanwhile.
    Seekable(Arc<dyn ReadAt>),
    /// It can be read only from start to end.
    Stream(Box<dyn Read + Send>),
}

/// A file in the listing of a [`Store`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// The name, without the folder.
    pub name: OsString,
    /// The size in bytes.
    pub size: u64,
}

impl ObjectInfo {
    /// Describes the file `name`, which has `size` bytes.
    pub fn new(name: impl Into<OsString>, size: u64) -> Self {
        Self { name: name.into(), size }
    }
}

/// How a [`Store`] is to create a file. By default the name must be free.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
    /// The file may take the place of another.
    pub may_replace: bool,
    /// Only its owner should be able to read it, if the store knows of owners.
    pub is_private: bool,
}

/// A file that a [`Store`] is writing. Dropping it leaves nothing behind.
pub trait NewObject: Write + Send + Sync {
    /// Gives the file its name, whole and in one step. After success it must survive a crash.
    fn commit(self: Box<Self>) -> io::Result<()>;

    /// Whether [`Self::read_back`] works.
    fn can_read_back(&self) -> bool {
        false
    }

    /// Ends the writing, and opens what was written before it is committed.
    fn read_back(&mut self) -> io::Result<Arc<dyn ReadAt>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// The local file that the bytes go to, if they do. A pack then leaves that file out.
    fn local_file(&self) -> Option<&File> {
        None
    }
}

impl Object {
    /// Reads the file from start to end.
    pub(crate) fn into_reader(self) -> Box<dyn Read + Send> {
        match self {
            Self::Stream(reader) => reader,
            Self::Seekable(source) => {
                source.will_read(std::slice::from_ref(&(0..u64::MAX)));
                Box::new(crate::base::read_at::SequentialReader::new(source))
            }
        }
    }
}
