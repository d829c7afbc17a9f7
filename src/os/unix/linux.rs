//! The calls that Linux has and POSIX lacks.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::panic::resume_unwind;
use std::sync::LazyLock;
use std::thread;

use rustix::fs::{
    self, AtFlags, FileType, Mode, OFlags, ResolveFlags, SeekFrom, StatxAttributes, StatxFlags,
};
use rustix::io::{Errno, Result};

/// Opens a folder for use as a parent, which needs no right to list it.
pub(super) const SEARCH: OFlags = OFlags::PATH;

/// Opens a file so that reading keeps its access time. Only its owner and root may ask for that.
pub(super) const KEEP_ATIME: OFlags = OFlags::NOATIME;

/// Whether `/proc` is mounted. It is not in a bare chroot, or in some rescue systems.
static HAS_PROC: LazyLock<bool> = LazyLock::new(|| fs::stat("/proc/self/fd").is_ok());

pub(super) const NO_SUCH_XATTR: Errno = Errno::NODATA;

/// Whether an attribute of this name means here what it means in an archive.
pub(super) fn can_have_xattr(_key: &[u8]) -> bool {
    true
}

pub(super) fn sync(file: BorrowedFd<'_>) -> Result<()> {
    fs::fsync(file)
}

/// Opens the folder at `path` in one call, if that can be done without following a symlink.
pub(super) fn open_beneath(dir: BorrowedFd<'_>, path: &[u8], flags: OFlags) -> Option<OwnedFd> {
    fs::openat2(dir, path, flags, Mode::empty(), ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS)
        .ok()
}

fn proc_path(fd: BorrowedFd<'_>) -> Vec<u8> {
    format!("/proc/self/fd/{}", fd.as_raw_fd()).into_bytes()
}

/// Creates a file with no name, which not even `kill -9` leaves behind. Returns `None` if that
/// fails, as on a file system without such files, or if there is no `/proc` to name it through
/// later.
pub(super) fn create_unnamed(dir: BorrowedFd<'_>, mode: Mode) -> Option<OwnedFd> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    if *HAS_PROC { fs::openat(dir, ".", flags, mode).ok() } else { None }
}

pub(super) fn name_unnamed(file: BorrowedFd<'_>, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
    fs::linkat(fs::CWD, proc_path(file), dir, name, AtFlags::SYMLINK_FOLLOW)
}

/// Renames within `dir` unless `to` exists. Not every file system can.
pub(super) fn rename_new(dir: BorrowedFd<'_>, from: &[u8], to: &[u8]) -> Result<()> {
    fs::renameat_with(dir, from, dir, to, fs::RenameFlags::NOREPLACE)
}

pub(super) fn make_special(
    dir: BorrowedFd<'_>,
    name: &[u8],
    kind: FileType,
    (major, minor): (u32, u32),
) -> Result<()> {
    fs::mknodat(dir, name, kind, Mode::RUSR | Mode::WUSR, fs::makedev(major, minor))
}

/// The first stretch at or after `offset` that is not a hole, or nothing if only a hole follows.
pub(super) fn next_data(file: &File, offset: u64) -> Option<Range<u64>> {
    match fs::seek(file, SeekFrom::Data(offset)) {
        Ok(start) => {
            let start = start.max(offset);
            let end = fs::seek(file, SeekFrom::Hole(start)).ok().filter(|&end| end > start);
            Some(start..end.unwrap_or(u64::MAX))
        }
        Err(Errno::NXIO) => None,
        Err(_) => Some(offset..u64::MAX),
    }
}

/// Starts writing `range` to disk, and drops from the cache what is there already.
pub(super) fn release_cache(file: &File, range: Range<u64>) {
    let len = std::num::NonZeroU64::new(range.end - range.start);
    let _only_a_hint = fs::fadvise(file, range.start, len, fs::Advice::DontNeed);
}

/// Whether a folder that is on another device than its parent is a mount point, and not a
/// subvolume.
pub(super) fn is_mount_point(dir: BorrowedFd<'_>, name: &[u8]) -> bool {
    /// On btrfs, the top folder of every subvolume has this number.
    const SUBVOLUME_INODE: u64 = 256;
    let (flags, root) =
        (AtFlags::NO_AUTOMOUNT | AtFlags::STATX_DONT_SYNC, StatxAttributes::MOUNT_ROOT);
    match fs::statx(dir, name, flags, StatxFlags::INO) {
        Ok(stat) if stat.stx_attributes_mask.contains(root) => stat.stx_attributes.contains(root),
        // Linux before 5.8.
        _ => fs::statat(dir, name, flags & AtFlags::NO_AUTOMOUNT)
            .is_ok_and(|stat| stat.st_ino != SUBVOLUME_INODE),
    }
}

/// Whether something is known to be mounted on `name`, even from the same device. Linux before 5.8
/// does not say.
pub(super) fn is_mount_root(dir: BorrowedFd<'_>, name: &[u8]) -> Result<bool> {
    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT | AtFlags::STATX_DONT_SYNC;
    match fs::statx(dir, name, flags, StatxFlags::INO) {
        Err(Errno::NOSYS) => Ok(false),
        stat => Ok(stat?.stx_attributes.contains(StatxAttributes::MOUNT_ROOT)),
    }
}

/// The paths that something is mounted on. Without `/proc`, none is known.
pub(super) fn mount_points() -> Vec<Vec<u8>> {
    let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    let lines = table.split(|&byte| byte == b'\n');
    lines.filter_map(|line| line.split(|&byte| byte == b' ').nth(4)).map(unescaped).collect()
}

/// The table of mounts writes white space and `\` as a `\` and three octal digits.
fn unescaped(field: &[u8]) -> Vec<u8> {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(<[u8]>::split_first_chunk::<3>) {
        path.push(digits.iter().fold(0, |byte, digit| byte << 3 | digit & 7));
        path.extend(rest);
    }
    path
}

/// How much of what was written to a socket its peer has not taken yet.
#[allow(unsafe_code)]
pub(super) fn untaken_bytes(socket: BorrowedFd<'_>) -> u64 {
    let mut count: libc::c_int = 0;
    // SAFETY: this request writes one `int`, and the pointer outlives the call.
    let _stays_0_on_failure =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &mut count) };
    count.try_into().unwrap_or(0)
}

/// Gives `call` a path to `name`, for the calls that have no form relative to a folder.
pub(super) fn by_path<T: Send>(
    dir: BorrowedFd<'_>,
    name: &[u8],
    call: impl FnOnce(&[u8]) -> Result<T> + Send,
) -> Result<T> {
    if *HAS_PROC {
        return call(&crate::name::join(&proc_path(dir), name));
    }
    let within_folder = || {
        own_current_folder()?;
        rustix::process::fchdir(dir)?;
        call(name)
    };
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, within_folder);
        thread.map_err(|_| Errno::AGAIN)?.join().unwrap_or_else(|panic| resume_unwind(panic))
    })
}

/// Lets this thread change its current folder without moving the others.
#[allow(unsafe_code)]
fn own_current_folder() -> Result<()> {
    // SAFETY: with this flag alone, memory and descriptors stay shared.
    let has_failed = unsafe { libc::unshare(libc::CLONE_FS) } != 0;
    if has_failed { Err(Errno::PERM) } else { Ok(()) }
}
