//! A file that gets its name only when it is complete.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{Errno, Folder, Node, Result, Status, TemporaryName};

/// A file that is being written. Dropping it leaves nothing behind.
pub(crate) struct StagedFile {
    pub(crate) file: Arc<File>,
    unpublished: Unpublished,
}

/// How a file is held until it has its name.
pub(crate) enum Unpublished {
    Unnamed(Arc<File>),
    /// This is for systems that have no files without a name.
    Temporary(TemporaryName),
}

impl StagedFile {
    pub(crate) fn new(folder: &Folder, mode: u16) -> Result<Self> {
        Self::signed(folder, mode, || std::process::id().to_string())
    }

    /// As [`Self::new`]. If the file needs a temporary name, the `signature` is part of it.
    pub(crate) fn signed(
        folder: &Folder,
        mode: u16,
        signature: impl FnOnce() -> String,
    ) -> Result<Self> {
        Self::create(folder, mode, signature, |name| folder.create_file(name, mode))
    }

    /// Starts a file that only this user may read, as is right for a secret key.
    pub(crate) fn private(folder: &Folder, signature: impl FnOnce() -> String) -> Result<Self> {
        let staged =
            Self::create(folder, 0o600, signature, |name| folder.create_private_file(name))?;
        // A umask can take the owner's own rights away. A disk without modes has none to set.
        let _ = Node::of(&staged.file).set_mode(0o600);
        Ok(staged)
    }

    fn create(
        folder: &Folder,
        mode: u16,
        signature: impl FnOnce() -> String,
        create_named: impl FnMut(&[u8]) -> Result<File>,
    ) -> Result<Self> {
        if let Some(file) = folder.create_unnamed(mode) {
            let file = Arc::new(file);
            return Ok(Self { unpublished: Unpublished::Unnamed(Arc::clone(&file)), file });
        }
        let (temporary, file) = TemporaryName::signed(folder, signature(), create_named)?;
        Ok(Self { file: Arc::new(file), unpublished: Unpublished::Temporary(temporary) })
    }

    pub(crate) fn is_unnamed(&self) -> bool {
        matches!(self.unpublished, Unpublished::Unnamed(_))
    }

    /// Ends the writing, which is when a mount of remote storage reports a failed upload.
    pub(crate) fn close(self) -> io::Result<Unpublished> {
        super::close(Arc::try_unwrap(self.file).or_else(|shared| shared.try_clone())?)?;
        Ok(self.unpublished)
    }

    /// Ends the writing and opens the file again: some mounts cannot read what is being written.
    pub(crate) fn reopen_to_read(self, folder: &Folder) -> io::Result<Self> {
        // A umask can shut out even the owner, and then only this descriptor can read.
        if Status::of(&self.file)?.mode & 0o400 == 0 {
            return Ok(self);
        }
        let unpublished = self.close()?;
        let file = match &unpublished {
            Unpublished::Unnamed(file) => Arc::clone(file),
            Unpublished::Temporary(temporary) => {
                Arc::new(folder.open_file(temporary.name(), false)?)
            }
        };
        Ok(Self { file, unpublished })
    }
}

impl Unpublished {
    /// Names the file, in the folder that it was made in. It is `Errno::EXIST` if the name is taken.
    pub(crate) fn publish(&self, folder: &Folder, name: &[u8]) -> Result<()> {
        let temporary = match self {
            Self::Unnamed(file) => return folder.name_unnamed(file, name),
            Self::Temporary(temporary) => temporary.name(),
        };
        // The first two ways cannot replace anything, but not every file system has them.
        let unless_taken = |error, next: &dyn Fn() -> Result<()>| match error {
            Errno::EXIST => Err(error),
            _ => next(),
        };
        let link = || folder.make_hard_link(name, folder, temporary);
        let rename = || match folder.status(name) {
            Ok(_) => Err(Errno::EXIST),
            Err(Errno::NOENT) => folder.rename(temporary, name),
            Err(error) => Err(error),
        };
        folder
            .rename_new(temporary, name)
            .or_else(|error| unless_taken(error, &link))
            .or_else(|error| unless_taken(error, &rename))
    }

    /// As [`Self::publish`], but takes the place of what is there, in one step.
    pub(crate) fn replace(self, folder: &Folder, name: &[u8]) -> Result<()> {
        let temporary = match self {
            Self::Temporary(temporary) => temporary,
            Self::Unnamed(file) => {
                TemporaryName::new(folder, |name| folder.name_unnamed(&file, name))?.0
            }
        };
        folder.rename(temporary.name(), name)
    }
}
