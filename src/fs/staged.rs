//! A file that gets its name only when it is complete.

use std::fs::File;
use std::io;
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
    unpublished: Unpublished,
}

/// How a file is held until it has its name.
pub(super) enum Unpublished {
    Unnamed(Arc<File>),
    /// Where the system has no files without a name.
    Temporary(Temporary),
}

impl Staged {
    pub(super) fn new(dir: BorrowedFd<'_>, mode: u16) -> Result<Self> {
        let mode = Mode::from_raw_mode(mode.into());
        if let Some(file) = sys::create_unnamed(dir, mode) {
            let file = Arc::new(File::from(file));
            return Ok(Self { unpublished: Unpublished::Unnamed(Arc::clone(&file)), file });
        }
        let flags = OFlags::CREATE | OFlags::EXCL | OFlags::RDWR | OFlags::CLOEXEC;
        let (temporary, file) = Temporary::new(dir, |name| fs::openat(dir, name, flags, mode))?;
        Ok(Self { file: Arc::new(file.into()), unpublished: Unpublished::Temporary(temporary) })
    }

    pub(super) fn is_unnamed(&self) -> bool {
        matches!(self.unpublished, Unpublished::Unnamed(_))
    }

    /// Ends the writing, which is when a mount of remote storage reports a failed upload.
    pub(super) fn close(self) -> io::Result<Unpublished> {
        sys::close(Arc::try_unwrap(self.file).or_else(|shared| shared.try_clone())?)?;
        Ok(self.unpublished)
    }

    /// Ends the writing and opens the file again: some mounts cannot read what is being written.
    pub(super) fn reopen_to_read(self, dir: BorrowedFd<'_>) -> io::Result<Self> {
        // A umask can shut out even the owner, and then only this descriptor can read.
        if Status::of(&self.file)?.mode & 0o400 == 0 {
            return Ok(self);
        }
        let unpublished = self.close()?;
        let file = match &unpublished {
            Unpublished::Unnamed(file) => Arc::clone(file),
            Unpublished::Temporary(temporary) => {
                let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
                Arc::new(fs::openat(dir, temporary.name(), flags, Mode::empty())?.into())
            }
        };
        Ok(Self { file, unpublished })
    }
}

impl Unpublished {
    /// Names the file, in the folder that it was made in. `Errno::EXIST` if the name is taken.
    pub(super) fn publish(&self, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
        let temporary = match self {
            Self::Unnamed(file) => return sys::name_unnamed(file.as_fd(), dir, name),
            Self::Temporary(temporary) => temporary,
        };
        // The first two cannot replace anything, but not every file system has them.
        let unless_taken = |error, next: &dyn Fn() -> Result<()>| match error {
            Errno::EXIST => Err(error),
            _ => next(),
        };
        let link = || fs::linkat(dir, temporary.name(), dir, name, AtFlags::empty());
        let rename = || match Status::at(dir, name) {
            Ok(_) => Err(Errno::EXIST),
            Err(Errno::NOENT) => fs::renameat(dir, temporary.name(), dir, name),
            Err(error) => Err(error),
        };
        sys::rename_new(dir, temporary.name(), name)
            .or_else(|error| unless_taken(error, &link))
            .or_else(|error| unless_taken(error, &rename))
    }

    /// As [`Self::publish`], but takes the place of what is there, in one step.
    pub(super) fn replace(self, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
        let temporary = match self {
            Self::Temporary(temporary) => temporary,
            Self::Unnamed(file) => {
                Temporary::new(dir, |name| sys::name_unnamed(file.as_fd(), dir, name))?.0
            }
        };
        fs::renameat(dir, temporary.name(), dir, name)
    }
}
