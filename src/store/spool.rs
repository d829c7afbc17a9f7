//! A temporary file without a name, for bytes that must wait and are too many for memory.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::base::cancel;
use crate::base::read_at::ReadAt;
use crate::base::waiting::WaitingPool;
use crate::error::{Error, ErrorKind, Result};
use crate::os::{self, bytes_of};

/// Bytes that are appended and then read at any offset. Its errors name its folder.
pub(crate) struct Spool {
    file: File,
    folder: PathBuf,
    /// Makes the error that says what could not be kept.
    failure: fn() -> Error,
}

impl Spool {
    /// Makes a spool on the disk of `near`, which need not exist yet. Failing that, it takes
    /// one of the system's temporary folders.
    pub(crate) fn new(near: Option<&Path>, failure: fn() -> Error) -> Result<Self> {
        let near = near.and_then(|near| std::path::absolute(near).ok());
        let near = near.as_deref().and_then(|near| near.ancestors().find(|folder| folder.is_dir()));
        let mut temporary = os::temporary_folders();
        let last = temporary.pop().unwrap_or_default();
        let create = |folder: &Path| match tempfile::tempfile_in(folder) {
            Ok(file) => Ok(Self { file, folder: folder.into(), failure }),
            Err(cause) => Err(failure().because(cause).at(bytes_of(folder))),
        };
        // A folder that will not do is passed over, and the last one's error is the one to report.
        let mut others = near.into_iter().chain(temporary.iter().map(PathBuf::as_path));
        match others.find_map(|folder| create(folder).ok()) {
            Some(spool) => Ok(spool),
            None => create(&last),
        }
    }

    /// Copies all of `stream` into a spool. A cancellation ends it even while the stream is silent.
    pub(crate) fn of_stream(
        mut stream: impl Read + Send + 'static,
        near: Option<&Path>,
    ) -> Result<Self> {
        let failure = || Error::new(ErrorKind::Read, "cannot keep a copy of the stream here");
        let (mut spool, mut buffer) = (Self::new(near, failure)?, vec![0; 1 << 20]);
        log::debug!("keeping a copy of a stream in {}", spool.folder.display());
        WaitingPool::new(1).run(move || {
            loop {
                cancel::check()?;
                match crate::base::read_at::fill(&mut stream, &mut buffer).map_err(Error::read)? {
                    0 => return Ok(spool),
                    count => spool.write_all(&buffer[..count]).map_err(Error::read)?,
                }
            }
        })?
    }

    /// Returns the file itself, for another program to read.
    pub(crate) fn into_file(self) -> File {
        self.file
    }

    /// Wraps `cause` in this spool's own error, which names its folder.
    fn blame(&self, cause: io::Error) -> io::Error {
        (self.failure)().because(cause).at(bytes_of(&self.folder)).into()
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|cause| self.blame(cause))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ReadAt for Spool {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset).map_err(|cause| self.blame(cause))
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size().map_err(|cause| self.blame(cause))
    }
}
