//! A file that gets its name only when it is complete.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result};

use super::cleanup::Temporary;
use super::status::Status;
use super::sys;

/// Dropping it leaves nothing behind.
pub(super) struct Staged {
    pub(super) file: Arc<File>,
    /// Where the system has no files without a name.
    temporary: Option<Temporary>,
}

impl Staged {
    pub(super) fn new(dir: BorrowedFd<'_>, mode: u16) -> Result<Self> {
        let mode = Mode::from_raw_mode(mode.into());
        if let Some(file) = sys::create_unnamed(dir, mode) {
            return Ok(Self { file: Arc::new(file.into()), temporary: None });
        }
        let flags = OFlags::CREATE | OFlags::EXCL | OFlags::RDWR | OFlags::CLOEXEC;
        let (temporary, file) = Temporary::new(dir, |name| fs::openat(dir, name, flags, mode))?;
        Ok(Self { file: Arc::new(file.into()), temporary: Some(temporary) })
    }

    /// Names the file, in the folder that it was made in. `Errno::EXIST` if the name is taken.
    pub(super) fn publish(&self, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
        let Some(temporary) = &self.temporary else {
            return sys::name_unnamed(self.file.as_fd(), dir, name);
        };
        // The first two cannot replace anything, but not every file system has them.
        let unless_taken = |error, next: &dyn Fn() -> Result<()>| match error {
            Errno::EXIST => Err(error),
            _ => next(),
        };
        let link = || fs::linkat(dir, temporary.name(), dir, name, AtFlags::empty());
        let rename = || match Status::at(dir, name) {
            Ok(_) => Err(Errno::EXIST),
            Err(_) => fs::renameat(dir, temporary.name(), dir, name),
        };
        sys::rename_new(dir, temporary.name(), name)
            .or_else(|error| unless_taken(error, &link))
            .or_else(|error| unless_taken(error, &rename))
    }

    /// As [`Self::publish`], but takes the place of what is there, in one step.
    pub(super) fn replace(mut self, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
        let temporary = match self.temporary.take() {
            Some(temporary) => temporary,
            None => Temporary::new(dir, |name| sys::name_unnamed(self.file.as_fd(), dir, name))?.0,
        };
        fs::renameat(dir, temporary.name(), dir, name)
    }
}
