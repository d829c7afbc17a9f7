//! Many files behind a few descriptors, so that a long chain of bases fits `ulimit -n`.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::base::cache::Cache;
use crate::base::read_at::ReadAt;

const MOST_OPEN: u64 = 16;

/// The descriptors that some [`Reopening`] files share.
#[derive(Clone)]
pub(crate) struct Descriptors(Arc<Cache<PathBuf, Arc<File>>>);

/// A regular file that is opened again whenever it has lost its descriptor to others.
pub(crate) struct Reopening {
    path: PathBuf,
    size: u64,
    descriptors: Descriptors,
}

impl Descriptors {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Cache::new(MOST_OPEN)))
    }

    /// Nothing if `path` is no regular file.
    pub(crate) fn open(&self, path: &Path) -> io::Result<Option<Reopening>> {
        let (status, path) = (path.metadata()?, std::path::absolute(path)?);
        Ok(status.is_file().then(|| Reopening {
            path,
            size: status.len(),
            descriptors: self.clone(),
        }))
    }
}

impl ReadAt for Reopening {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let open = || {
            // A FIFO that has taken its place must not block.
            let file =
                File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&self.path)?;
            let status = file.metadata()?;
            // Inode numbers need not be stable, and a reference's digest catches another file.
            if !status.is_file() || status.len() != self.size {
                return Err(io::Error::other(format!(
                    "{} was replaced meanwhile",
                    self.path.display()
                )));
            }
            Ok((Arc::new(file), 1))
        };
        ReadAt::read_at(&*self.descriptors.0.get(&self.path, open)?, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }
}
