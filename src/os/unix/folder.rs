//! An open folder, and what can be done to the names in it.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self, Access, AtFlags, FileType, Mode, OFlags};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec, retry_on_intr};
pub(crate) use walkdir::cursor::ReadDirBuffer as ListingBuffer;

use super::system;
use crate::entry::EntryKind;
use crate::os::Status;

/// Opens a folder only to reach what is in it, which needs no right to list it.
const TO_ENTER: OFlags = system::SEARCH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// An open folder. Without a descriptor, it is the current folder of the process.
pub(crate) struct Folder(Option<OwnedFd>);

impl AsFd for Folder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_ref().map_or(fs::CWD, AsFd::as_fd)
    }
}

/// Opening.
impl Folder {
    pub(crate) fn current() -> &'static Self {
        static CURRENT: Folder = Folder(None);
        &CURRENT
    }

    /// Opens the folder that a caller names, for everything else to be relative to.
    pub(crate) fn open(path: &Path) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self::current().enter_following(path.as_os_str().as_bytes())?))
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        fcntl_dupfd_cloexec(self, 0).map(Some).map(Self)
    }

    /// Enters the subfolder `name`, and fails if that is a symlink.
    pub(crate) fn enter(&self, name: &[u8]) -> Result<Self> {
        fs::openat(self, name, TO_ENTER | OFlags::NOFOLLOW, Mode::empty()).map(Some).map(Self)
    }

    /// Enters the folder at `path`, wherever symlinks lead.
    pub(in crate::os) fn enter_following(&self, path: &[u8]) -> Result<Self> {
        fs::openat(self, path, TO_ENTER, Mode::empty()).map(Some).map(Self)
    }

    /// Enters the folder at `path` in one call, if the system can do so and follow no symlink.
    pub(in crate::os) fn enter_beneath(&self, path: &[u8]) -> Option<Self> {
        system::open_beneath(self.as_fd(), path, TO_ENTER).map(Some).map(Self)
    }

    /// Opens a subfolder so that it can be listed, and its metadata read and set.
    pub(crate) fn open_folder(&self, name: &[u8], follows_links: bool) -> Result<Self> {
        self.open_to_read(name, OFlags::DIRECTORY, follows_links).map(Some).map(Self)
    }

    /// Opens a file for reading. It does not wait, even if a FIFO has just taken the name.
    pub(crate) fn open_file(&self, name: &[u8], follows_links: bool) -> io::Result<File> {
        Ok(self.open_to_read(name, OFlags::empty(), follows_links)?.into())
    }

    fn open_to_read(&self, name: &[u8], flags: OFlags, follows_links: bool) -> Result<OwnedFd> {
        let links = if follows_links { OFlags::empty() } else { OFlags::NOFOLLOW };
        let flags = flags | links | OFlags::RDONLY | OFlags::NOCTTY | OFlags::CLOEXEC;
        let open = |flags| match fs::openat(self, name, flags | system::KEEP_ATIME, Mode::empty()) {
            Err(Errno::PERM) => fs::openat(self, name, flags, Mode::empty()),
            outcome => outcome,
        };
        match retry_on_intr(|| open(flags | OFlags::NONBLOCK)) {
            // A file server holds a lease on it, which a blocking open waits for.
            Err(Errno::AGAIN) => open(flags),
            outcome => outcome,
        }
    }
}

/// Looking.
impl Folder {
    /// The status of what has this name. A symlink is not followed.
    pub(crate) fn status(&self, name: &[u8]) -> Result<Status> {
        fs::statat(self, name, AtFlags::SYMLINK_NOFOLLOW).map(Status::from)
    }

    /// The status of what this name leads to.
    pub(crate) fn status_behind(&self, name: &[u8]) -> Result<Status> {
        fs::statat(self, name, AtFlags::empty()).map(Status::from)
    }

    pub(crate) fn read_link(&self, name: &[u8]) -> Result<Vec<u8>> {
        Ok(fs::readlinkat(self, name, Vec::new())?.into_bytes())
    }

    /// Asks for the right to read without opening, which could wake a file server or break a lease.
    pub(crate) fn check_readable(&self, name: &[u8]) -> Result<()> {
        fs::accessat(self, name, Access::READ_OK, AtFlags::EACCESS)
    }

    /// Asks for the right to make and to remove names in the folder.
    pub(crate) fn check_writable(&self) -> Result<()> {
        fs::accessat(self, ".", Access::WRITE_OK | Access::EXEC_OK, AtFlags::EACCESS)
    }

    /// Whether a subfolder on another device was mounted there, as opposed to being a subvolume.
    pub(crate) fn is_mount_point(&self, name: &[u8]) -> bool {
        system::is_mount_point(self.as_fd(), name)
    }

    /// Whether `name`, which has this `status`, is a mount point or a subvolume.
    pub(crate) fn is_on_other_mount(&self, name: &[u8], status: &Status) -> Result<bool> {
        // On an overlay, only the folders show the device of their mount.
        let is_other_device = status.is(EntryKind::Dir) && status.id.0 != Status::of(self)?.id.0;
        Ok(is_other_device || system::is_mount_root(self.as_fd(), name)?)
    }

    /// Whether the folder's file system has no block or no inode left.
    pub(crate) fn is_disk_full(&self) -> bool {
        fs::fstatvfs(self).is_ok_and(|disk| {
            (disk.f_blocks > 0 && disk.f_bavail == 0) || (disk.f_files > 0 && disk.f_ffree == 0)
        })
    }

    /// Adds the names in a folder from [`Self::open_folder`] to `names`, in any order. A name may
    /// come twice. After an error, `names` has those that could be read.
    pub(crate) fn list(
        &self,
        buffer: &mut ListingBuffer,
        names: &mut Vec<Box<[u8]>>,
    ) -> io::Result<()> {
        let list_with_types = || -> io::Result<()> {
            let copy = fcntl_dupfd_cloexec(self, 0)?;
            let mut entries = walkdir::cursor::Dir::from(copy).read_dir(buffer)?;
            while let Some(entry) = entries.next() {
                names.push(entry?.file_name().as_bytes().into());
            }
            Ok(())
        };
        if list_with_types().is_ok() {
            return Ok(());
        }
        // Where a listing has no file types, walkdir asks for each entry's, and an error from that
        // lacks the entry's name. After a plain listing, such an entry fails under its own name.
        for entry in self.entries()? {
            names.push(entry?.0);
        }
        Ok(())
    }

    /// The name and the inode number of each entry, without `.` and `..`.
    pub(crate) fn entries(&self) -> Result<impl Iterator<Item = Result<(Box<[u8]>, u64)>> + use<>> {
        let entries = fs::Dir::new(self.open_to_read(b".", OFlags::DIRECTORY, false)?)?;
        let named = entries.map(|entry| {
            entry.map(|entry| (Box::<[u8]>::from(entry.file_name().to_bytes()), entry.ino()))
        });
        Ok(named.filter(|entry| !matches!(entry, Ok((name, _)) if matches!(&**name, b"." | b".."))))
    }
}

/// Changing. What makes a name fails with `Errno::EXIST` if the name is taken.
impl Folder {
    /// Creates a file, open for reading and writing.
    pub(crate) fn create_file(&self, name: &[u8], mode: u16) -> Result<File> {
        let flags = OFlags::CREATE | OFlags::EXCL | OFlags::RDWR | OFlags::CLOEXEC;
        fs::openat(self, name, flags, Mode::from_raw_mode(mode.into())).map(File::from)
    }

    /// Creates a file that only this user may read.
    pub(in crate::os) fn create_private_file(&self, name: &[u8]) -> Result<File> {
        self.create_file(name, 0o600)
    }

    /// Creates a file with no name, if the system can do that and name it later.
    pub(in crate::os) fn create_unnamed(&self, mode: u16) -> Option<File> {
        system::create_unnamed(self.as_fd(), Mode::from_raw_mode(mode.into())).map(File::from)
    }

    pub(in crate::os) fn name_unnamed(&self, file: &File, name: &[u8]) -> Result<()> {
        system::name_unnamed(file.as_fd(), self.as_fd(), name)
    }

    pub(crate) fn make_folder(&self, name: &[u8], mode: u16) -> Result<()> {
        fs::mkdirat(self, name, Mode::from_raw_mode(mode.into()))
    }

    pub(crate) fn make_symlink(&self, name: &[u8], target: &[u8]) -> Result<()> {
        fs::symlinkat(target, self, name)
    }

    /// Makes a device with these numbers, or for any other `kind` a FIFO.
    pub(crate) fn make_special(
        &self,
        name: &[u8],
        kind: EntryKind,
        device: (u32, u32),
    ) -> Result<()> {
        let (kind, device) = match kind {
            EntryKind::Char => (FileType::CharacterDevice, device),
            EntryKind::Block => (FileType::BlockDevice, device),
            _ => (FileType::Fifo, (0, 0)),
        };
        system::make_special(self.as_fd(), name, kind, device)
    }

    /// Makes `name` another name for the file `first` in `first_folder`.
    pub(crate) fn make_hard_link(
        &self,
        name: &[u8],
        first_folder: &Self,
        first: &[u8],
    ) -> Result<()> {
        fs::linkat(first_folder, first, self, name, AtFlags::empty())
    }

    /// Renames within the folder, and replaces what has the new name.
    pub(crate) fn rename(&self, from: &[u8], to: &[u8]) -> Result<()> {
        fs::renameat(self, from, self, to)
    }

    /// Renames within the folder, unless the new name is taken. Not every file system can.
    pub(in crate::os) fn rename_new(&self, from: &[u8], to: &[u8]) -> Result<()> {
        system::rename_new(self.as_fd(), from, to)
    }

    /// Removes anything but a folder.
    pub(crate) fn remove_file(&self, name: &[u8]) -> Result<()> {
        fs::unlinkat(self, name, AtFlags::empty())
    }

    /// Removes a folder that is empty.
    pub(crate) fn remove_folder(&self, name: &[u8]) -> Result<()> {
        fs::unlinkat(self, name, AtFlags::REMOVEDIR)
    }

    /// Waits until the folder's names are on its disk.
    pub(crate) fn sync(&self) -> io::Result<()> {
        match fs::openat(self, ".", OFlags::CLOEXEC, Mode::empty()) {
            // A folder that may be written but not read cannot be synced.
            Err(Errno::ACCESS) => Ok(()),
            opened => super::file::sync(opened?),
        }
    }
}
