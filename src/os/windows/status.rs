//! A file's status, in the terms of Unix.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle};

use windows_sys::Wdk::Storage::FileSystem::{FILE_BASIC_INFORMATION, FILE_OPEN_REPARSE_POINT};
use windows_sys::Win32::Storage::FileSystem::*;

use super::errno::{Errno, Result, check};
use super::native::{self, Name};
use super::paths::final_path;
use crate::entry::{EntryKind, Timestamp};
use crate::os::Status;

/// Windows counts ticks of 100 ns from the year 1601.
const NANOSECONDS_PER_TICK: u32 = 100;
const TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;

/// A reparse point whose tag has this bit stands for another name, as a symlink or a junction does.
/// Those without it are files and folders whose content a driver keeps, as for cloud storage.
const NAME_SURROGATE: u32 = 1 << 29;

impl Status {
    pub(crate) fn of(file: impl AsHandle) -> Result<Self> {
        let file = file.as_handle();
        // SAFETY: it takes only a handle.
        let kind = match unsafe { GetFileType(file.as_raw_handle()) } {
            FILE_TYPE_DISK => return Self::of_disk_file(file),
            FILE_TYPE_PIPE => EntryKind::Fifo,
            FILE_TYPE_CHAR => EntryKind::Char,
            _ => return Err(Errno::BADF),
        };
        Ok(Self::plain(kind))
    }

    fn plain(kind: EntryKind) -> Self {
        Self {
            kind: Some(kind),
            id: (0, 0),
            links: 1,
            mode: mode_for(kind, false),
            owner: super::users::own_ids(),
            size: 0,
            has_holes: false,
            device: (0, 0),
            mtime: Timestamp::default(),
            ctime: Timestamp::default(),
        }
    }

    fn of_disk_file(file: BorrowedHandle<'_>) -> Result<Self> {
        // SAFETY: this class fills this type.
        let standard: FILE_STANDARD_INFO = unsafe { query(file, FileStandardInfo) }?;
        let (basic, (volume, number)) = (basic_info(file)?, native::identify(file)?);
        let has = |attribute| basic.FileAttributes & attribute != 0;
        let kind = if has(FILE_ATTRIBUTE_REPARSE_POINT) && reparse_tag(file)? & NAME_SURROGATE != 0
        {
            EntryKind::Symlink
        } else if has(FILE_ATTRIBUTE_DIRECTORY) {
            EntryKind::Dir
        } else {
            EntryKind::File
        };
        let (number, links) = match number {
            // Some file systems do not number their files, which must not make them all one.
            0 | u64::MAX => (number_by_path(file)?, 1),
            number => (number, standard.NumberOfLinks.into()),
        };
        Ok(Self {
            id: (volume.into(), number),
            links,
            mode: mode_for(kind, has(FILE_ATTRIBUTE_READONLY)),
            size: standard.EndOfFile as u64,
            has_holes: has(FILE_ATTRIBUTE_SPARSE_FILE),
            mtime: time_of(basic.LastWriteTime),
            ctime: time_of(basic.ChangeTime),
            ..Self::plain(kind)
        })
    }
}

fn number_by_path(file: BorrowedHandle<'_>) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    final_path(file)?.hash(&mut hasher);
    Ok(hasher.finish())
}

/// The times and the attributes of a file.
pub(super) fn basic_info(file: BorrowedHandle<'_>) -> Result<FILE_BASIC_INFO> {
    // SAFETY: this class fills this type.
    unsafe { query(file, FileBasicInfo) }
}

fn reparse_tag(file: BorrowedHandle<'_>) -> Result<u32> {
    // SAFETY: this class fills this type.
    let info: FILE_ATTRIBUTE_TAG_INFO = unsafe { query(file, FileAttributeTagInfo) }?;
    Ok(info.ReparseTag)
}

/// # Safety
///
/// `T` must be the type that `class` fills.
unsafe fn query<T: Default>(
    file: BorrowedHandle<'_>,
    class: FILE_INFO_BY_HANDLE_CLASS,
) -> Result<T> {
    let (mut value, size) = (T::default(), size_of::<T>() as u32);
    // SAFETY: the pointer is to `size` bytes, and outlives the call.
    check(unsafe {
        GetFileInformationByHandleEx(file.as_raw_handle(), class, (&raw mut value).cast(), size)
    })?;
    Ok(value)
}

/// The mode that stands for a file of Windows. On a folder, "read-only" protects nothing.
pub(super) fn mode_for(kind: EntryKind, is_read_only: bool) -> u16 {
    match kind {
        EntryKind::Dir => 0o755,
        EntryKind::Symlink => 0o777,
        _ if is_read_only => 0o444,
        _ => 0o644,
    }
}

fn time_of(ticks: i64) -> Timestamp {
    let nanoseconds = ticks.rem_euclid(TICKS_PER_SECOND) as u32 * NANOSECONDS_PER_TICK;
    Timestamp::new(ticks.div_euclid(TICKS_PER_SECOND) - SECONDS_BEFORE_1970, nanoseconds)
}

/// The ticks of `time`, if Windows can hold it.
pub(super) fn ticks_of(time: Timestamp) -> Option<i64> {
    let whole = time.seconds().checked_add(SECONDS_BEFORE_1970)?.checked_mul(TICKS_PER_SECOND)?;
    whole.checked_add((time.nanoseconds() / NANOSECONDS_PER_TICK).into()).filter(|&ticks| ticks > 0)
}

/// `time`, rounded down to a tick.
pub(super) fn nearest_time(time: Timestamp) -> Timestamp {
    ticks_of(time).map_or(time, time_of)
}

/// Sets or clears the attribute, and says whether that changed it.
pub(super) fn set_read_only(file: BorrowedHandle<'_>, is_read_only: bool) -> Result<bool> {
    let old = basic_info(file)?;
    if (old.FileAttributes & FILE_ATTRIBUTE_READONLY != 0) == is_read_only {
        return Ok(false);
    }
    // Zero would change nothing. Beside any other attribute, "normal" is ignored.
    let attributes = old.FileAttributes ^ FILE_ATTRIBUTE_READONLY | FILE_ATTRIBUTE_NORMAL;
    set_basic_info(
        file,
        &FILE_BASIC_INFORMATION { FileAttributes: attributes, ..Default::default() },
    )?;
    Ok(true)
}

/// Sets times and attributes, also through a handle that was opened only for reading.
pub(super) fn set_basic_info(
    file: BorrowedHandle<'_>,
    basic: &FILE_BASIC_INFORMATION,
) -> Result<()> {
    match native::set_basic(file, basic) {
        Err(Errno::ACCESS) => {
            let access = FILE_WRITE_ATTRIBUTES;
            native::set_basic(
                native::open(file, &Name::ITSELF, access, FILE_OPEN_REPARSE_POINT)?,
                basic,
            )
        }
        outcome => outcome,
    }
}
