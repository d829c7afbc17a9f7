//! The errors of Windows, under the names that the rest of hfa knows from Unix.

use std::{fmt, io};

use windows_sys::Win32::Foundation::*;
use windows_sys::core::BOOL;

pub(crate) type Result<T> = std::result::Result<T, Errno>;

/// A Win32 error code. Codes that mean the same are made one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Errno(WIN32_ERROR);

impl Errno {
    pub(crate) const ACCESS: Self = Self(ERROR_ACCESS_DENIED);
    pub(crate) const BADF: Self = Self(ERROR_INVALID_HANDLE);
    pub(crate) const DQUOT: Self = Self(ERROR_DISK_QUOTA_EXCEEDED);
    pub(crate) const EXIST: Self = Self(ERROR_ALREADY_EXISTS);
    pub(crate) const FBIG: Self = Self(ERROR_FILE_TOO_LARGE);
    pub(crate) const INVAL: Self = Self(ERROR_INVALID_PARAMETER);
    pub(crate) const IO: Self = Self(ERROR_IO_DEVICE);
    pub(crate) const ISDIR: Self = Self(ERROR_DIRECTORY_NOT_SUPPORTED);
    pub(crate) const LOOP: Self = Self(ERROR_CANT_RESOLVE_FILENAME);
    pub(crate) const NAMETOOLONG: Self = Self(ERROR_FILENAME_EXCED_RANGE);
    pub(crate) const NOENT: Self = Self(ERROR_FILE_NOT_FOUND);
    pub(crate) const NOMEM: Self = Self(ERROR_NOT_ENOUGH_MEMORY);
    pub(crate) const NOSPC: Self = Self(ERROR_DISK_FULL);
    pub(crate) const NOTCONN: Self = Self(ERROR_NETNAME_DELETED);
    pub(crate) const NOTDIR: Self = Self(ERROR_DIRECTORY);
    pub(crate) const NOTEMPTY: Self = Self(ERROR_DIR_NOT_EMPTY);
    pub(crate) const NOTSUP: Self = Self(ERROR_NOT_SUPPORTED);
    pub(crate) const PERM: Self = Self(ERROR_PRIVILEGE_NOT_HELD);
    pub(crate) const RANGE: Self = Self(ERROR_INVALID_TIME);
    pub(crate) const ROFS: Self = Self(ERROR_WRITE_PROTECT);
    pub(crate) const STALE: Self = Self(ERROR_FILE_INVALID);
    pub(super) const BAD_NAME: Self = Self(ERROR_INVALID_NAME);

    fn new(code: WIN32_ERROR) -> Self {
        match code {
            ERROR_PATH_NOT_FOUND => Self::NOENT,
            ERROR_FILE_EXISTS => Self::EXIST,
            ERROR_HANDLE_DISK_FULL => Self::NOSPC,
            ERROR_CRC | ERROR_READ_FAULT | ERROR_SECTOR_NOT_FOUND | ERROR_DEVICE_HARDWARE_ERROR => {
                Self::IO
            }
            ERROR_INVALID_FUNCTION | ERROR_CALL_NOT_IMPLEMENTED => Self::NOTSUP,
            _ => Self(code),
        }
    }

    pub(crate) fn from_io_error(error: &io::Error) -> Option<Self> {
        error.raw_os_error().map(|code| Self::new(code as WIN32_ERROR))
    }

    /// Converts an error of the standard library, which has no code only if it refused the input.
    pub(super) fn of(error: io::Error) -> Self {
        Self::from_io_error(&error).unwrap_or(Self::INVAL)
    }
}

/// Turns the outcome of a Win32 call into a result.
pub(super) fn check(has_succeeded: BOOL) -> Result<()> {
    if has_succeeded != 0 { Ok(()) } else { Err(Errno::of(io::Error::last_os_error())) }
}

/// Turns the outcome of a native call into a result.
pub(super) fn check_native(status: NTSTATUS) -> Result<()> {
    match status {
        0.. => Ok(()),
        // Win32 has no code of its own for these two.
        STATUS_FILE_IS_A_DIRECTORY => Err(Errno::ISDIR),
        STATUS_DELETE_PENDING => Err(Errno(ERROR_DELETE_PENDING)),
        // SAFETY: it takes only a number.
        _ => Err(Errno::new(unsafe { RtlNtStatusToDosError(status) })),
    }
}

impl From<Errno> for io::Error {
    fn from(errno: Errno) -> Self {
        Self::from_raw_os_error(errno.0 as i32)
    }
}

impl fmt::Display for Errno {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        io::Error::from(*self).fmt(out)
    }
}

impl std::error::Error for Errno {}
