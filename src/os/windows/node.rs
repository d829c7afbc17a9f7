//! Reading and setting the metadata of a file of any kind.

use std::os::windows::io::{AsHandle, BorrowedHandle};

use windows_sys::Wdk::Storage::FileSystem::{FILE_BASIC_INFORMATION, FILE_OPEN_REPARSE_POINT};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ATTRIBUTE_NORMAL, FILE_ATTRIBUTE_READONLY, FILE_WRITE_ATTRIBUTES,
};

use super::errno::{Errno, Result};
use super::folder::Folder;
use super::native::{self, Name};
use super::status::{basic_info, ticks_of};
use crate::entry::{EntryKind, Timestamp, Xattrs};
use crate::os::status::{FileSystem, Status};

/// A file that is open, or one that must not be read, such as a link.
#[derive(Clone, Copy)]
pub(crate) enum Node<'a> {
    Open(BorrowedHandle<'a>),
    Named(&'a Folder, &'a [u8]),
}

impl<'a> Node<'a> {
    /// The node of an open file or folder.
    pub(crate) fn of(file: &'a impl AsHandle) -> Self {
        Self::Open(file.as_handle())
    }

    pub(crate) fn status(self) -> Result<Status> {
        match self {
            Self::Open(file) => Status::of(file),
            Self::Named(folder, name) => folder.status(name),
        }
    }

    /// No file system here has a change time that can be trusted.
    pub(crate) fn file_system(self) -> std::io::Result<FileSystem> {
        Ok(FileSystem { lacks_ctime: true, ..FileSystem::default() })
    }

    pub(crate) fn xattrs(self) -> Result<Xattrs> {
        Ok(Xattrs::default())
    }

    pub(crate) fn set_xattr(self, _key: &[u8], _value: &[u8]) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    pub(crate) fn remove_xattr(self, _key: &[u8]) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    pub(crate) fn set_owner(self, _uid: Option<u32>, _gid: Option<u32>) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    /// Makes a file read-only if its owner may not write it. The rest of a mode has no meaning here.
    pub(crate) fn set_mode(self, mode: u16) -> Result<()> {
        if self.status()?.is(EntryKind::File) {
            self.set_read_only(mode & 0o200 == 0)?;
        }
        Ok(())
    }

    /// Sets or clears the attribute, and says whether that changed it.
    pub(super) fn set_read_only(self, is_read_only: bool) -> Result<bool> {
        let old = match self {
            Self::Open(file) => basic_info(file)?,
            Self::Named(folder, name) => basic_info(folder.open_itself(name, 0)?.as_handle())?,
        };
        if (old.FileAttributes & FILE_ATTRIBUTE_READONLY != 0) == is_read_only {
            return Ok(false);
        }
        // Zero would change nothing. Beside any other attribute, "normal" is ignored.
        let attributes = old.FileAttributes ^ FILE_ATTRIBUTE_READONLY | FILE_ATTRIBUTE_NORMAL;
        self.set(&FILE_BASIC_INFORMATION { FileAttributes: attributes, ..Default::default() })?;
        Ok(true)
    }

    /// Sets the modification time. It is `Errno::RANGE` if Windows cannot hold that time.
    pub(crate) fn set_mtime(self, time: Timestamp) -> Result<()> {
        let ticks = ticks_of(time).ok_or(Errno::RANGE)?;
        self.set(&FILE_BASIC_INFORMATION { LastWriteTime: ticks, ..Default::default() })
    }

    fn set(self, basic: &FILE_BASIC_INFORMATION) -> Result<()> {
        let opened = match self {
            Self::Named(folder, name) => folder.open_itself(name, FILE_WRITE_ATTRIBUTES),
            Self::Open(file) => match native::set_basic(file, basic) {
                // The handle was opened for reading.
                Err(Errno::ACCESS) => native::open(
                    file,
                    &Name::ITSELF,
                    FILE_WRITE_ATTRIBUTES,
                    FILE_OPEN_REPARSE_POINT,
                ),
                outcome => return outcome,
            },
        };
        native::set_basic(opened?, basic)
    }
}
