//! The calls that take a folder's handle and one name. Win32 has none of these.

use std::ffi::c_void;
use std::fs::File;
use std::mem::offset_of;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle};
use std::ptr::{null, null_mut};

use windows_sys::Wdk::Foundation::OBJECT_ATTRIBUTES;
use windows_sys::Wdk::Storage::FileSystem::*;
use windows_sys::Win32::Foundation::{
    OBJ_CASE_INSENSITIVE, STATUS_NO_MORE_FILES, STATUS_NO_SUCH_FILE, UNICODE_STRING,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ATTRIBUTE_NORMAL, FILE_READ_ATTRIBUTES, FILE_SHARE_DELETE, FILE_SHARE_READ,
    FILE_SHARE_WRITE, FlushFileBuffers, SYNCHRONIZE,
};
use windows_sys::Win32::System::IO::IO_STATUS_BLOCK;

use super::errno::{Errno, Result, check, check_native};
use super::security::PrivateAccess;
use crate::os::windows_names::{as_one_name, why_forbidden};

/// A name that cannot lead out of the folder in which it is looked up.
pub(super) struct Name(Vec<u16>);

impl Name {
    /// Stands for the file or folder whose handle it is used with.
    pub(super) const ITSELF: Self = Self(Vec::new());

    /// The name of something that may be there. Other systems make names that Windows would not.
    pub(super) fn existing(name: &[u8]) -> Result<Self> {
        match name {
            b"" => Err(Errno::NOENT),
            b"." => Ok(Self::ITSELF),
            b".." => Err(Errno::BAD_NAME),
            _ => Ok(Self(as_one_name(name).map_err(|_| Errno::BAD_NAME)?.encode_utf16().collect())),
        }
    }

    /// The name to give something.
    pub(super) fn new(name: &[u8]) -> Result<Self> {
        if name == b"." || why_forbidden(name).is_some() {
            return Err(Errno::BAD_NAME);
        }
        Self::existing(name)
    }

    /// The form that native calls take. It points into this name.
    fn as_native(&self) -> UNICODE_STRING {
        let len = size_of_val(&self.0[..]) as u16;
        UNICODE_STRING { Length: len, MaximumLength: len, Buffer: self.0.as_ptr().cast_mut() }
    }
}

/// Opens `name` in `folder`. The handle keeps no other program from doing anything to the file.
pub(super) fn open(
    folder: BorrowedHandle<'_>,
    name: &Name,
    access: u32,
    options: NTCREATEFILE_CREATE_OPTIONS,
) -> Result<File> {
    open_or_create(folder, name, access, (FILE_OPEN, options), None)
}

/// Makes a file or a folder. It fails if anything has the name, even a link that leads nowhere.
/// Unless it is `private`, it inherits the access rules of `folder`.
pub(super) fn create(
    folder: BorrowedHandle<'_>,
    name: &Name,
    access: u32,
    options: NTCREATEFILE_CREATE_OPTIONS,
    private: Option<&PrivateAccess>,
) -> Result<File> {
    open_or_create(folder, name, access, (FILE_CREATE, options | FILE_OPEN_REPARSE_POINT), private)
}

fn open_or_create(
    folder: BorrowedHandle<'_>,
    name: &Name,
    access: u32,
    (disposition, options): (NTCREATEFILE_CREATE_DISPOSITION, NTCREATEFILE_CREATE_OPTIONS),
    private: Option<&PrivateAccess>,
) -> Result<File> {
    let name = name.as_native();
    let object = OBJECT_ATTRIBUTES {
        Length: size_of::<OBJECT_ATTRIBUTES>() as u32,
        RootDirectory: folder.as_raw_handle(),
        ObjectName: &name,
        Attributes: OBJ_CASE_INSENSITIVE,
        SecurityDescriptor: private.map_or(null(), |private| private.as_ptr().cast()),
        SecurityQualityOfService: null(),
    };
    let mut handle = null_mut();
    // SAFETY: every pointer is null or outlives the call, and the new handle is ours alone.
    unsafe {
        check_native(NtCreateFile(
            &mut handle,
            access | FILE_READ_ATTRIBUTES | SYNCHRONIZE,
            &object,
            &mut IO_STATUS_BLOCK::default(),
            null(),
            FILE_ATTRIBUTE_NORMAL,
            FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE,
            disposition,
            options | FILE_SYNCHRONOUS_IO_NONALERT,
            null(),
            0,
        ))?;
        Ok(File::from_raw_handle(handle))
    }
}

/// The serial number of a file's volume, and the file's number on it.
pub(super) fn identify(file: BorrowedHandle<'_>) -> Result<(u32, u64)> {
    /// The start of `FILE_FS_VOLUME_INFORMATION`, with room for a label.
    #[derive(Default)]
    #[repr(C)]
    struct Volume {
        created: i64,
        serial_number: u32,
        rest: [u32; 21],
    }

    let (handle, mut outcome) = (file.as_raw_handle(), IO_STATUS_BLOCK::default());
    let (mut number, mut volume) = (0_u64, Volume::default());
    // SAFETY: each buffer has the given size and the layout of its class, and these two requests
    // are answered before the call returns.
    unsafe {
        let (buffer, len) = ((&raw mut number).cast(), size_of_val(&number) as u32);
        match check_native(NtQueryInformationFile(
            handle,
            &mut outcome,
            buffer,
            len,
            FileInternalInformation,
        )) {
            Ok(()) | Err(Errno::NOTSUP | Errno::INVAL) => {}
            Err(cause) => return Err(cause),
        }
        // This fails for a long label, but has then told the number. A volume without one gets 0.
        let (buffer, len) = ((&raw mut volume).cast(), size_of_val(&volume) as u32);
        NtQueryVolumeInformationFile(handle, &mut outcome, buffer, len, FileFsVolumeInformation);
    }
    Ok((volume.serial_number, number))
}

/// The ways to give a file a name.
#[derive(Clone, Copy)]
pub(super) enum Naming {
    /// It keeps its other names, and the new one must be free.
    Link,
    /// The new name must be free.
    Rename,
    /// A file that has the name is replaced, even if it is open or read-only. Only NTFS can do it.
    ReplaceAny,
    /// A file that has the name is replaced, unless it is open or read-only.
    ReplaceIdle,
}

/// Gives `file` the `name` in `folder`.
pub(super) fn give_name(
    file: &File,
    folder: BorrowedHandle<'_>,
    name: &Name,
    naming: Naming,
) -> Result<()> {
    /// The layout that renaming and linking share, with room for the longest name.
    #[repr(C)]
    struct Request {
        flags: u32,
        folder: *mut c_void,
        name_bytes: u32,
        name: [u16; 256],
    }
    const _: () =
        assert!(offset_of!(Request, name) == offset_of!(FILE_RENAME_INFORMATION, FileName));

    let (class, flags) = match naming {
        Naming::Link => (FileLinkInformation, 0),
        Naming::Rename => (FileRenameInformation, 0),
        Naming::ReplaceIdle => (FileRenameInformation, FILE_RENAME_REPLACE_IF_EXISTS),
        Naming::ReplaceAny => (
            FileRenameInformationEx,
            FILE_RENAME_REPLACE_IF_EXISTS
                | FILE_RENAME_POSIX_SEMANTICS
                | FILE_RENAME_IGNORE_READONLY_ATTRIBUTE,
        ),
    };
    let name_bytes = size_of_val(&name.0[..]) as u32;
    let mut request = Request { flags, folder: folder.as_raw_handle(), name_bytes, name: [0; 256] };
    request.name[..name.0.len()].copy_from_slice(&name.0);
    // SAFETY: these classes take this layout.
    unsafe { set_information(file, class, &request) }
}

/// Removes the name by which `file` was opened, at once and even if it is read-only. Only NTFS can.
pub(super) fn unlink(file: &File) -> Result<()> {
    let flags: u32 = FILE_DISPOSITION_DELETE
        | FILE_DISPOSITION_POSIX_SEMANTICS
        | FILE_DISPOSITION_IGNORE_READONLY_ATTRIBUTE;
    // SAFETY: this class takes one word of flags.
    unsafe { set_information(file, FileDispositionInformationEx, &flags) }
}

/// Has the name by which `file` was opened removed when its last handle is closed.
pub(super) fn unlink_on_close(file: &File) -> Result<()> {
    // SAFETY: this class takes one Boolean.
    unsafe { set_information(file, FileDispositionInformation, &true) }
}

/// Sets times and attributes. A field that is zero changes nothing.
pub(super) fn set_basic(file: impl AsRawHandle, basic: &FILE_BASIC_INFORMATION) -> Result<()> {
    // SAFETY: this class takes this type.
    unsafe { set_information(&file, FileBasicInformation, basic) }
}

/// # Safety
///
/// `T` must have the layout that `class` takes.
unsafe fn set_information<T>(
    file: &impl AsRawHandle,
    class: FILE_INFORMATION_CLASS,
    value: &T,
) -> Result<()> {
    let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
    let mut outcome = IO_STATUS_BLOCK::default();
    // SAFETY: the handle is synchronous, so the pointers are not used after the call.
    check_native(unsafe {
        NtSetInformationFile(file.as_raw_handle(), &mut outcome, value, len, class)
    })
}

/// What a folder's listing says about one thing in it.
pub(super) struct Listed {
    pub(super) name: Vec<u16>,
    pub(super) attributes: u32,
}

/// Returns the next part of the listing of `folder`, or `None` after the last. It includes `.` and
/// `..`, unless `only` one name is asked for.
pub(super) fn list_more(
    folder: &File,
    only: Option<&Name>,
    buffer: &mut [u64],
) -> Result<Option<Vec<Listed>>> {
    let only = only.map(Name::as_native);
    let mut outcome = IO_STATUS_BLOCK::default();
    // SAFETY: the buffer has the given size, and the handle is synchronous.
    let status = unsafe {
        NtQueryDirectoryFile(
            folder.as_raw_handle(),
            null_mut(),
            None,
            null(),
            &mut outcome,
            buffer.as_mut_ptr().cast(),
            size_of_val(buffer) as u32,
            FileDirectoryInformation,
            false,
            only.as_ref().map_or(null(), std::ptr::from_ref),
            false,
        )
    };
    if matches!(status, STATUS_NO_MORE_FILES | STATUS_NO_SUCH_FILE) {
        return Ok(None);
    }
    check_native(status)?;
    let records = bytemuck::cast_slice(buffer).get(..outcome.Information);
    records.and_then(parse_listing).ok_or(Errno::IO).map(Some)
}

/// Reads a chain of directory records. Returns `None` if the chain is broken.
fn parse_listing(mut records: &[u8]) -> Option<Vec<Listed>> {
    let mut listing = Vec::new();
    loop {
        let number =
            |at: usize| Some(u32::from_le_bytes(*records.get(at..)?.first_chunk()?) as usize);
        let len = number(offset_of!(FILE_DIRECTORY_INFORMATION, FileNameLength))?;
        let name = records.get(offset_of!(FILE_DIRECTORY_INFORMATION, FileName)..)?.get(..len)?;
        let name = name.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit)).collect();
        let attributes = number(offset_of!(FILE_DIRECTORY_INFORMATION, FileAttributes))? as u32;
        listing.push(Listed { name, attributes });
        match number(offset_of!(FILE_DIRECTORY_INFORMATION, NextEntryOffset))? {
            0 => return Some(listing),
            next => records = records.get(next..)?,
        }
    }
}

/// Waits until all that was written through the handle has arrived.
pub(super) fn flush(file: impl AsHandle) -> std::io::Result<()> {
    // SAFETY: it takes only a handle.
    match check(unsafe { FlushFileBuffers(file.as_handle().as_raw_handle()) }) {
        // A handle that cannot write has nothing to flush, and neither have some file systems.
        Err(Errno::ACCESS | Errno::NOTSUP | Errno::INVAL) => Ok(()),
        outcome => Ok(outcome?),
    }
}
