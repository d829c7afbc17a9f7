//! Reading and setting the metadata of a file of any kind.

use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid};
use rustix::io::{Errno, Result};

use super::folder::Folder;
use super::xattrs;
use crate::entry::{Timestamp, Xattrs};
use crate::os::status::{FileSystem, Status};

impl FileSystem {
    #[cfg(target_os = "linux")]
    fn of_kind(file: BorrowedFd<'_>) -> Result<Self> {
        // These are the numbers that `statfs` gives.
        const FAT_AND_EXFAT: [u32; 2] = [0x4d44, 0x2011_bab0];
        const SQUASHFS_EROFS_AND_CRAMFS: [u32; 3] = [0x7371_7368, 0xe0f5_e1e2, 0x28cd_3d45];
        const FUSE_9P_AND_VBOXSF: [u32; 3] = [0x6573_5546, 0x0102_1997, 0x786f_4256];
        const BTRFS_ZFS_AND_BCACHEFS: [u32; 3] = [0x9123_683e, 0x2fc1_2fc1, 0xca45_1a4e];
        let kind = fs::fstatfs(file)?.f_type as u32;
        Ok(Self {
            lacks_ctime: FAT_AND_EXFAT.contains(&kind) || SQUASHFS_EROFS_AND_CRAMFS.contains(&kind),
            may_lack_ctime: FUSE_9P_AND_VBOXSF.contains(&kind),
            may_be_snapshot: BTRFS_ZFS_AND_BCACHEFS.contains(&kind),
        })
    }

    #[cfg(not(target_os = "linux"))]
    fn of_kind(_: BorrowedFd<'_>) -> Result<Self> {
        Ok(Self { may_lack_ctime: true, ..Self::default() })
    }
}

/// A file that is open, or one that must not be opened, such as a symlink or a device.
#[derive(Clone, Copy)]
pub(crate) enum Node<'a> {
    Open(BorrowedFd<'a>),
    Named(&'a Folder, &'a [u8]),
}

impl<'a> Node<'a> {
    /// The node of an open file or folder.
    pub(crate) fn of(file: &'a impl AsFd) -> Self {
        Self::Open(file.as_fd())
    }

    pub(crate) fn status(self) -> Result<Status> {
        match self {
            Self::Open(file) => Status::of(file),
            Self::Named(folder, name) => folder.status(name),
        }
    }

    /// The file system of a folder or a regular file. A name may be that of a link to a file.
    pub(crate) fn file_system(self) -> std::io::Result<FileSystem> {
        let opened;
        let file = match self {
            Self::Open(file) => file,
            Self::Named(folder, name)
                if folder.status_behind(name)?.id.0 == Status::of(folder)?.id.0 =>
            {
                folder.as_fd()
            }
            Self::Named(folder, name) => {
                opened = folder.open_file(name, true)?;
                opened.as_fd()
            }
        };
        let mut file_system = FileSystem::of_kind(file)?;
        file_system.may_be_snapshot |=
            fs::fstatvfs(file)?.f_flag.contains(fs::StatVfsMountFlags::RDONLY);
        Ok(file_system)
    }

    /// The extended attributes, sorted by name.
    pub(crate) fn xattrs(self) -> Result<Xattrs> {
        let (fd, name) = self.parts();
        xattrs::read(fd, name)
    }

    pub(crate) fn set_xattr(self, key: &[u8], value: &[u8]) -> Result<()> {
        let (fd, name) = self.parts();
        xattrs::set(fd, name, key, value)
    }

    /// Removes an attribute. One that is not there counts as removed.
    pub(crate) fn remove_xattr(self, key: &[u8]) -> Result<()> {
        let (fd, name) = self.parts();
        xattrs::remove(fd, name, key)
    }

    fn parts(self) -> (BorrowedFd<'a>, Option<&'a [u8]>) {
        match self {
            Self::Open(file) => (file, None),
            Self::Named(folder, name) => (folder.as_fd(), Some(name)),
        }
    }

    /// Sets the user, the group or both.
    pub(crate) fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> Result<()> {
        // To the system, the greatest number means "no change".
        if [uid, gid].contains(&Some(u32::MAX)) {
            return Err(Errno::INVAL);
        }
        let (uid, gid) = (uid.map(Uid::from_raw), gid.map(Gid::from_raw));
        match self {
            Self::Open(file) => fs::fchown(file, uid, gid),
            Self::Named(folder, name) => {
                fs::chownat(folder, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW)
            }
        }
    }

    pub(crate) fn set_mode(self, mode: u16) -> Result<()> {
        let mode = Mode::from_raw_mode(mode.into());
        match self {
            Self::Open(file) => fs::fchmod(file, mode),
            Self::Named(folder, name) => fs::chmodat(folder, name, mode, AtFlags::empty()),
        }
    }

    /// Sets the modification time. It is `Errno::RANGE` if the file system cannot hold that time.
    pub(crate) fn set_mtime(self, time: Timestamp) -> Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
            last_modification: Timespec {
                tv_sec: time.seconds(),
                tv_nsec: time.nanoseconds() as _,
            },
        };
        match self {
            Self::Open(file) => fs::futimens(file, &times)?,
            Self::Named(folder, name) => {
                fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)?
            }
        }
        // A file system clamps a time that it cannot hold, and does not say so.
        let is_unusual = !(0..=i32::MAX.into()).contains(&time.seconds());
        if is_unusual && self.status()?.mtime.seconds().abs_diff(time.seconds()) > 2 {
            return Err(Errno::RANGE);
        }
        Ok(())
    }
}
