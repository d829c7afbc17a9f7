//! Reading and setting the metadata of a file of any kind.

use std::os::windows::io::{AsHandle, BorrowedHandle};

use windows_sys::Wdk::Storage::FileSystem::FILE_BASIC_INFORMATION;
use windows_sys::Win32::Storage::FileSystem::FILE_WRITE_ATTRIBUTES;

use super::errno::{Errno, Result};
use super::folder::Folder;
use super::status::{set_basic_info, set_read_only, ticks_of};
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
            self.with_handle(|file| set_read_only(file, mode & 0o200 == 0))?;
        }
        Ok(())
    }

    /// Sets the modification time. It is `Errno::RANGE` if Windows cannot hold that time.
    pub(crate) fn set_mtime(self, time: Timestamp) -> Result<()> {
        let ticks = ticks_of(time).ok_or(Errno::RANGE)?;
        let basic = FILE_BASIC_INFORMATION { LastWriteTime: ticks, ..Default::default() };
        self.with_handle(|file| set_basic_info(file, &basic))
    }

    /// Calls `change` with a handle of the file itself, even if it is a link.
    fn with_handle<T>(self, change: impl FnOnce(BorrowedHandle<'_>) -> Result<T>) -> Result<T> {
        match self {
            Self::Open(file) => change(file),
            Self::Named(folder, name) => {
                change(folder.open_itself(name, FILE_WRITE_ATTRIBUTES)?.as_handle())
            }
        }
    }
}
