//! The calls in which macOS departs from POSIX.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::{self, FileType};
use rustix::io::{Errno, Result};

pub(super) use super::portable::*;

pub(super) const NO_SUCH_XATTR: Errno = Errno::NOATTR;

/// Whether an attribute of this name means here what it means in an archive. An ACL of Linux would
/// be kept as plain bytes, and protect nothing.
pub(super) fn can_have_xattr(key: &[u8]) -> bool {
    ![crate::os::ACCESS_ACL, crate::os::DEFAULT_ACL].contains(&key)
}

/// Gives `call` a path to `name`, for the calls that have no form relative to a folder.
pub(super) fn by_path<T>(
    dir: BorrowedFd<'_>,
    name: &[u8],
    call: impl FnOnce(&[u8]) -> Result<T>,
) -> Result<T> {
    call(&crate::name::join(fs::getpath(dir)?.as_bytes(), name))
}

/// Waits until a file is on its disk. Here `fsync` leaves it in the drive's cache.
pub(super) fn sync(file: BorrowedFd<'_>) -> Result<()> {
    match fs::fcntl_fullfsync(file) {
        // These come from what is no file, and from file systems such as SMB.
        Err(
            Errno::NOTSUP
            | Errno::OPNOTSUPP
            | Errno::INVAL
            | Errno::NOTTY
            | Errno::NODEV
            | Errno::BADF,
        ) => fs::fsync(file),
        outcome => outcome,
    }
}

/// Makes a FIFO or a device.
///
/// The calls that take a folder came with macOS 13. A program that is linked to them does not start
/// on an older system, so they are looked up by name.
#[allow(unsafe_code)]
pub(super) fn make_special(
    dir: BorrowedFd<'_>,
    name: &[u8],
    kind: FileType,
    (major, minor): (u32, u32),
) -> Result<()> {
    type MakeFifoAt = unsafe extern "C" fn(c_int, *const c_char, libc::mode_t) -> c_int;
    type MakeNodeAt =
        unsafe extern "C" fn(c_int, *const c_char, libc::mode_t, libc::dev_t) -> c_int;
    let (mode, device) = (kind.as_raw_mode() | 0o600, fs::makedev(major, minor));
    let c_string = |bytes: &[u8]| CString::new(bytes).map_err(|_| Errno::INVAL);
    let is_fifo = kind == FileType::Fifo;
    let symbol: &CStr = if is_fifo { c"mkfifoat" } else { c"mknodat" };
    // SAFETY: the symbol is a C string.
    let function = unsafe { libc::dlsym(libc::RTLD_DEFAULT, symbol.as_ptr()) };
    if function.is_null() {
        return by_path(dir, name, |path| {
            let path = c_string(path)?;
            // SAFETY: `path` is a C string that outlives the call.
            check(unsafe {
                if is_fifo {
                    libc::mkfifo(path.as_ptr(), 0o600)
                } else {
                    libc::mknod(path.as_ptr(), mode, device)
                }
            })
        });
    }
    let (dir, name) = (dir.as_raw_fd(), c_string(name)?);
    // SAFETY: POSIX gives the functions these types, and `name` is a C string that outlives the call.
    check(unsafe {
        if is_fifo {
            std::mem::transmute::<*mut c_void, MakeFifoAt>(function)(dir, name.as_ptr(), 0o600)
        } else {
            std::mem::transmute::<*mut c_void, MakeNodeAt>(function)(
                dir,
                name.as_ptr(),
                mode,
                device,
            )
        }
    })
}
