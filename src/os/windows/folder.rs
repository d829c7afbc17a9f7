//! An open folder, and what can be done to the names in it.
//!
//! What only looks also takes a user's path, which has a `/` in it. What changes a folder takes
//! only a single name.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsHandle, BorrowedHandle};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::Arc;

use windows_sys::Wdk::Storage::FileSystem::{
    FILE_DIRECTORY_FILE, FILE_NON_DIRECTORY_FILE, FILE_OPEN_REPARSE_POINT,
};
use windows_sys::Win32::Storage::FileSystem::*;

use super::errno::{Errno, Result, check};
use super::native::{self, Listed, Name, Naming};
use super::paths::{path_of, slashed};
use super::security::PrivateAccess;
use super::status::{basic_info, mode_for, set_read_only};
use crate::entry::EntryKind;
use crate::os::{CriticalSection, Status};

/// The attributes of a file in cloud storage, whose driver may hide that it is a reparse point.
const CONTENT_IS_ELSEWHERE: u32 = FILE_ATTRIBUTE_OFFLINE | FILE_ATTRIBUTE_RECALL_ON_DATA_ACCESS;

/// Room for the records of one request for names.
pub(crate) struct ListingBuffer(Vec<u64>);

impl ListingBuffer {
    pub(crate) fn new() -> Self {
        Self(vec![0; 4 << 10])
    }
}

/// An open folder. Without a handle, it is the current folder of the process.
pub(crate) struct Folder {
    handle: Option<File>,
    /// Where it was opened. A user's path starts here.
    path: PathBuf,
}

impl AsHandle for Folder {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        // SAFETY: a borrowed handle may be null, and then every call with it fails.
        let none = unsafe { BorrowedHandle::borrow_raw(null_mut()) };
        self.handle.as_ref().map_or(none, AsHandle::as_handle)
    }
}

/// Opening.
impl Folder {
    pub(crate) fn current() -> &'static Self {
        static CURRENT: Folder = Folder { handle: None, path: PathBuf::new() };
        &CURRENT
    }

    /// Opens the folder that a caller names, for everything else to be relative to.
    pub(crate) fn open(path: &Path) -> io::Result<Arc<Self>> {
        let handle = open_path(path, FILE_TRAVERSE, true)?;
        Ok(Arc::new(Self::new(handle, std::path::absolute(path)?)?))
    }

    fn new(handle: File, path: PathBuf) -> Result<Self> {
        let is_folder =
            basic_info(handle.as_handle())?.FileAttributes & FILE_ATTRIBUTE_DIRECTORY != 0;
        if is_folder { Ok(Self { handle: Some(handle), path }) } else { Err(Errno::NOTDIR) }
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        let handle = self.handle.as_ref().map(File::try_clone).transpose().map_err(Errno::of)?;
        Ok(Self { handle, path: self.path.clone() })
    }

    /// Enters the subfolder `name`, and fails if that is a link.
    pub(crate) fn enter(&self, name: &[u8]) -> Result<Self> {
        Name::existing(name)?;
        self.open_folder(name, false)
    }

    /// Enters the folder at `path`, wherever links lead.
    pub(in crate::os) fn enter_following(&self, path: &[u8]) -> Result<Self> {
        self.open_folder(path, true)
    }

    /// Folders are entered one at a time.
    pub(in crate::os) fn enter_beneath(&self, _path: &[u8]) -> Option<Self> {
        None
    }

    /// Opens a subfolder so that it can be listed, and its metadata read and set.
    pub(crate) fn open_folder(&self, name: &[u8], follows_links: bool) -> Result<Self> {
        let handle = self.open_content(name, FILE_TRAVERSE, FILE_DIRECTORY_FILE, follows_links)?;
        Self::new(handle, self.path_to(name)?)
    }

    pub(crate) fn open_file(&self, name: &[u8], follows_links: bool) -> io::Result<File> {
        Ok(self.open_content(name, FILE_GENERIC_READ, 0, follows_links)?)
    }

    /// Opens a file or a folder for what is in it. A link that is not followed is `Errno::LOOP`.
    fn open_content(
        &self,
        name: &[u8],
        access: u32,
        options: u32,
        follows_links: bool,
    ) -> Result<File> {
        let file = self.open_any(name, access, options, follows_links)?;
        if follows_links {
            return Ok(file);
        }
        let attributes = basic_info(file.as_handle())?.FileAttributes;
        if attributes & (FILE_ATTRIBUTE_REPARSE_POINT | CONTENT_IS_ELSEWHERE) == 0 {
            let is_folder = attributes & FILE_ATTRIBUTE_DIRECTORY != 0;
            return if is_folder && self.is_hidden_link(name) {
                Err(Errno::LOOP)
            } else {
                Ok(file)
            };
        }
        let status = Status::of(&file)?;
        if status.is(EntryKind::Symlink) {
            return Err(Errno::LOOP);
        }
        // A driver keeps its content, and has been bypassed. It may help, but not lead elsewhere.
        let served = self.open_any(name, access, options, true)?;
        if Status::of(&served)?.id == status.id { Ok(served) } else { Err(Errno::LOOP) }
    }

    /// Whether `name`, whose handle shows an ordinary folder, is a reparse point all the same. Wine
    /// shows a Unix symlink only in a listing.
    fn is_hidden_link(&self, name: &[u8]) -> bool {
        let look_up = || {
            let only = Name::existing(name)?;
            // This has room for one record with the longest name.
            native::list_more(&self.open_to_list()?, Some(&only), &mut [0; 128])
        };
        let is_link = |listed: &Listed| listed.attributes & FILE_ATTRIBUTE_REPARSE_POINT != 0;
        // After an error the handle has the last word, and on Windows itself that is right.
        name != b"."
            && !self.is_path(name)
            && look_up().is_ok_and(|found| found.iter().flatten().any(is_link))
    }

    /// The position in a listing belongs to the handle, so each listing has its own.
    fn open_to_list(&self) -> Result<File> {
        self.open_any(b".", FILE_LIST_DIRECTORY, FILE_DIRECTORY_FILE, true)
    }

    fn open_any(
        &self,
        name: &[u8],
        access: u32,
        options: u32,
        follows_links: bool,
    ) -> Result<File> {
        if self.is_path(name) {
            return open_path(&self.path_to(name)?, access, follows_links);
        }
        let links = if follows_links || name == b"." { 0 } else { FILE_OPEN_REPARSE_POINT };
        native::open(self.as_handle(), &Name::existing(name)?, access, options | links)
    }

    /// Opens what has this single name in order to change it. A link is not followed.
    pub(super) fn open_itself(&self, name: &[u8], access: u32) -> Result<File> {
        if self.handle.is_none() {
            return open_path(&self.path_to(name)?, access, false);
        }
        native::open(self.as_handle(), &Name::existing(name)?, access, FILE_OPEN_REPARSE_POINT)
    }

    fn is_path(&self, name: &[u8]) -> bool {
        self.handle.is_none() || name.contains(&b'/') || name == b".."
    }

    fn path_to(&self, name: &[u8]) -> Result<PathBuf> {
        match str::from_utf8(name) {
            Ok(_) => Ok(self.path.join(path_of(name))),
            Err(_) => Err(Errno::BAD_NAME),
        }
    }
}

/// Opens a user's path, by the rules of Win32. The standard library lifts their limit on its length.
fn open_path(path: &Path, access: u32, follows_links: bool) -> Result<File> {
    let links = if follows_links { 0 } else { FILE_FLAG_OPEN_REPARSE_POINT };
    let mut options = File::options();
    options.access_mode(access | FILE_READ_ATTRIBUTES);
    options.custom_flags(FILE_FLAG_BACKUP_SEMANTICS | links).open(path).map_err(Errno::of)
}

/// Looking.
impl Folder {
    /// The status of what has this name. A link is not followed.
    pub(crate) fn status(&self, name: &[u8]) -> Result<Status> {
        let file = self.open_any(name, 0, 0, false)?;
        let status = Status::of(&file)?;
        if status.is(EntryKind::Dir)
            && basic_info(file.as_handle())?.FileAttributes & FILE_ATTRIBUTE_REPARSE_POINT == 0
            && self.is_hidden_link(name)
        {
            let kind = EntryKind::Symlink;
            return Ok(Status { kind: Some(kind), mode: mode_for(kind, false), ..status });
        }
        Ok(status)
    }

    /// The status of what this name leads to.
    pub(crate) fn status_behind(&self, name: &[u8]) -> Result<Status> {
        Status::of(self.open_any(name, 0, 0, true)?)
    }

    /// Where a symlink or a junction leads, with `/` between the components.
    pub(crate) fn read_link(&self, name: &[u8]) -> Result<Vec<u8>> {
        if !self.is_path(name) {
            Name::existing(name)?;
        }
        let target = fs::read_link(self.path_to(name)?).map_err(Errno::of)?;
        Ok(slashed(&target).into())
    }

    /// Only opening a file shows whether it may be read, and whether another program has locked it.
    pub(crate) fn check_readable(&self, name: &[u8]) -> Result<()> {
        self.open_any(name, FILE_GENERIC_READ, 0, true).map(drop)
    }

    /// Only making a name shows whether that is allowed.
    pub(crate) fn check_writable(&self) -> Result<()> {
        Ok(())
    }

    /// There are no subvolumes, so a folder on another device was always mounted there.
    pub(crate) fn is_mount_point(&self, _name: &[u8]) -> bool {
        true
    }

    /// Whether `name`, which has this `status`, is a folder of another volume.
    pub(crate) fn is_on_other_mount(&self, _name: &[u8], status: &Status) -> Result<bool> {
        Ok(status.is(EntryKind::Dir) && status.id.0 != Status::of(self)?.id.0)
    }

    /// Whether the folder's volume has no room left for this user.
    pub(crate) fn is_disk_full(&self) -> bool {
        let path = Vec::from_iter(self.path.join("").as_os_str().encode_wide().chain([0]));
        let mut room = 0;
        // SAFETY: the path ends in a zero, and the pointers are null or outlive the call.
        let outcome =
            unsafe { GetDiskFreeSpaceExW(path.as_ptr(), &mut room, null_mut(), null_mut()) };
        check(outcome).is_ok() && room == 0
    }

    /// Adds the names in the folder to `names`, in any order. After an error, `names` has those that
    /// could be read.
    pub(crate) fn list(
        &self,
        buffer: &mut ListingBuffer,
        names: &mut Vec<Box<[u8]>>,
    ) -> io::Result<()> {
        Ok(self.gather_names(buffer, names)?)
    }

    /// The name of each entry, without `.` and `..`. Inode numbers are not listed, and are 0.
    pub(crate) fn entries(&self) -> Result<impl Iterator<Item = Result<(Box<[u8]>, u64)>> + use<>> {
        let mut names = Vec::new();
        self.gather_names(&mut ListingBuffer::new(), &mut names)?;
        Ok(names.into_iter().map(|name| Ok((name, 0))))
    }

    fn gather_names(&self, buffer: &mut ListingBuffer, names: &mut Vec<Box<[u8]>>) -> Result<()> {
        let folder = self.open_to_list()?;
        while let Some(batch) = native::list_more(&folder, None, &mut buffer.0)? {
            // A name that is not Unicode is listed too, and then fails under its own name.
            let batch =
                batch.iter().map(|listed| OsString::from_wide(&listed.name).into_encoded_bytes());
            names.extend(batch.filter(|name| !matches!(&name[..], b"." | b"..")).map(Box::from));
        }
        Ok(())
    }
}

/// Changing. What makes a name fails with `Errno::EXIST` if the name is taken.
impl Folder {
    /// Creates a file, open for reading and writing. It has the access rules of its folder.
    pub(crate) fn create_file(&self, name: &[u8], _mode: u16) -> Result<File> {
        self.create_with(name, None)
    }

    /// Creates a file that only this user may read.
    pub(in crate::os) fn create_private_file(&self, name: &[u8]) -> Result<File> {
        self.create_with(name, Some(&PrivateAccess::new()?))
    }

    fn create_with(&self, name: &[u8], private: Option<&PrivateAccess>) -> Result<File> {
        let (name, access) = (Name::new(name)?, FILE_GENERIC_READ | FILE_GENERIC_WRITE);
        native::create(self.as_handle(), &name, access, FILE_NON_DIRECTORY_FILE, private)
    }

    /// Every file has a name.
    pub(in crate::os) fn create_unnamed(&self, _mode: u16) -> Option<File> {
        None
    }

    pub(in crate::os) fn name_unnamed(&self, _file: &File, _name: &[u8]) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    pub(crate) fn make_folder(&self, name: &[u8], _mode: u16) -> Result<()> {
        if self.handle.is_none() {
            return fs::create_dir(self.path_to(name)?).map_err(Errno::of);
        }
        let name = Name::new(name)?;
        native::create(self.as_handle(), &name, FILE_LIST_DIRECTORY, FILE_DIRECTORY_FILE, None)
            .map(drop)
    }

    pub(crate) fn make_symlink(&self, _name: &[u8], _target: &[u8]) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    pub(crate) fn make_special(
        &self,
        _name: &[u8],
        _: EntryKind,
        _device: (u32, u32),
    ) -> Result<()> {
        Err(Errno::NOTSUP)
    }

    /// Makes `name` another name for the file `first` in `first_folder`.
    pub(crate) fn make_hard_link(
        &self,
        name: &[u8],
        first_folder: &Self,
        first: &[u8],
    ) -> Result<()> {
        let file = first_folder.open_itself(first, 0)?;
        native::give_name(&file, self.as_handle(), &Name::new(name)?, Naming::Link)
    }

    /// Renames within the folder, unless the new name is taken.
    pub(in crate::os) fn rename_new(&self, from: &[u8], to: &[u8]) -> Result<()> {
        let file = self.open_itself(from, DELETE)?;
        native::give_name(&file, self.as_handle(), &Name::new(to)?, Naming::Rename)
    }

    /// Renames within the folder, and replaces what has the new name.
    pub(crate) fn rename(&self, from: &[u8], to: &[u8]) -> Result<()> {
        let (file, name) = (self.open_itself(from, DELETE)?, Name::new(to)?);
        let rename = |naming| native::give_name(&file, self.as_handle(), &name, naming);
        // Where the first way is unknown, the second has the error that counts.
        match rename(Naming::ReplaceAny).or_else(|_| rename(Naming::ReplaceIdle)) {
            Err(Errno::ACCESS) => {
                self.displace(to, &[from, b".old"].concat(), || rename(Naming::Rename))
            }
            outcome => outcome,
        }
    }

    /// Replaces what cannot be replaced in one step: a junction, or on some file systems a file that
    /// is open or read-only. It waits under the name `aside` until `take_name` has succeeded.
    fn displace(
        &self,
        name: &[u8],
        aside: &[u8],
        take_name: impl Fn() -> Result<()>,
    ) -> Result<()> {
        let old = self.open_unless_folder(name)?;
        let rename =
            |to| native::give_name(&old, self.as_handle(), &Name::new(to)?, Naming::Rename);
        let _section = CriticalSection::enter();
        rename(aside)?;
        match take_name() {
            Ok(()) => remove(&old),
            Err(cause) => rename(name).and(Err(cause)),
        }
    }

    /// Opens anything but a folder, in order to rename or remove it.
    fn open_unless_folder(&self, name: &[u8]) -> Result<File> {
        let file = self.open_itself(name, DELETE)?;
        if Status::of(&file)?.is(EntryKind::Dir) { Err(Errno::ACCESS) } else { Ok(file) }
    }

    /// Removes anything but a folder.
    pub(crate) fn remove_file(&self, name: &[u8]) -> Result<()> {
        remove(&self.open_unless_folder(name)?)
    }

    /// Removes a folder that is empty.
    pub(crate) fn remove_folder(&self, name: &[u8]) -> Result<()> {
        let folder = self.open_itself(name, DELETE)?;
        if Status::of(&folder)?.is(EntryKind::Dir) { remove(&folder) } else { Err(Errno::NOTDIR) }
    }

    /// Waits until the folder's names are on its disk.
    pub(crate) fn sync(&self) -> io::Result<()> {
        match self.open_any(b".", FILE_ADD_FILE, FILE_DIRECTORY_FILE, true) {
            // Without the right to add a file, it cannot be synced.
            Err(Errno::ACCESS) => Ok(()),
            opened => native::flush(opened?),
        }
    }
}

/// Removes the name by which `file` was opened.
fn remove(file: &File) -> Result<()> {
    // Where the first way is unknown, the second has the error that counts.
    let outcome = native::unlink(file).or_else(|_| native::unlink_on_close(file));
    if outcome == Err(Errno::ACCESS) && set_read_only(file.as_handle(), false) == Ok(true) {
        let outcome = native::unlink_on_close(file);
        // The file may stay, under this name or another.
        let _may_be_gone = set_read_only(file.as_handle(), true);
        return outcome;
    }
    outcome
}
