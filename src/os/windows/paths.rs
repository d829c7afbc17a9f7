//! Between the paths of Windows and bytes with `/`.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::{AsRawHandle, BorrowedHandle};
use std::path::{Component, Path, PathBuf};

use windows_sys::Win32::Storage::FileSystem::{
    GetFinalPathNameByHandleW, VOLUME_NAME_DOS, VOLUME_NAME_NT,
};

use super::errno::{Result, check};

/// The bytes of a path or an argument. They are UTF-8, unless it is not Unicode.
pub fn bytes_of(name: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    name.as_ref().as_encoded_bytes()
}

/// The path that has these bytes. If they are not UTF-8, it is one that no file can have.
pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(str::from_utf8(bytes).unwrap_or("<a name that is not Unicode>"))
}

/// The bytes of a path with `/` between its components. A drive or a share is followed by one too.
pub fn slashed(path: &Path) -> Cow<'_, [u8]> {
    let mut components = path.components();
    let has_prefix = matches!(components.next(), Some(Component::Prefix(_)));
    // A path such as `C:notes` starts at that drive's current folder.
    let absolute = (has_prefix && !path.has_root()).then(|| std::path::absolute(path).ok());
    let mut bytes = bytes_of(absolute.flatten().as_deref().unwrap_or(path)).to_vec();
    bytes.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
    if has_prefix && path.has_root() && path.parent().is_none() && !bytes.ends_with(b"/") {
        bytes.push(b'/');
    }
    bytes.into()
}

/// What follows the drive or the share in a path from [`slashed`].
pub(crate) fn without_drive(path: &[u8]) -> &[u8] {
    let starts_with = |start: &[u8]| {
        path.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start))
    };
    // These count the empty components before a leading `//`.
    let components = match path {
        [letter, b':', ..] if letter.is_ascii_alphabetic() => return &path[2..],
        // The first is followed by a server and a share, and the second by a device's two names.
        _ if starts_with(b"//?/UNC/") || starts_with(b"//?/GLOBALROOT/") => 6,
        [b'/', b'/', ..] => 4,
        _ => return path,
    };
    path.splitn(components + 1, |&byte| byte == b'/').nth(components).unwrap_or_default()
}

/// The folders for a large temporary file, in the order to try them.
pub(crate) fn temporary_folders() -> Vec<PathBuf> {
    vec![std::env::temp_dir()]
}

/// The path by which an open file can be reached now.
pub(super) fn final_path(file: BorrowedHandle<'_>) -> Result<PathBuf> {
    let ask = |form| {
        let mut units = vec![0; 1 << 15];
        // SAFETY: the buffer has the given length.
        let len = unsafe {
            GetFinalPathNameByHandleW(file.as_raw_handle(), units.as_mut_ptr(), 1 << 15, form)
        };
        check((1..1 << 15).contains(&len).into())?;
        Ok(OsString::from_wide(&units[..len as usize]))
    };
    // Not every volume has a drive letter.
    let by_device = || {
        let mut path = OsString::from(r"\\?\GLOBALROOT");
        ask(VOLUME_NAME_NT).map(|rest| path.push(rest)).map(|()| path)
    };
    ask(VOLUME_NAME_DOS).or_else(|_| by_device()).map(PathBuf::from)
}
