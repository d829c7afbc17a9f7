//! Between paths and bytes, which are the same thing here.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The bytes of a path or an argument.
pub fn bytes_of(name: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    name.as_ref().as_bytes()
}

/// The path that has these bytes.
pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The bytes of a path with `/` between its components.
pub fn slashed(path: &Path) -> Cow<'_, [u8]> {
    bytes_of(path).into()
}

/// What follows the drive in a path. There are no drives here.
pub(crate) fn without_drive(path: &[u8]) -> &[u8] {
    path
}

/// The folders for a large temporary file, in the order to try them. `/tmp` is often memory.
pub(crate) fn temporary_folders() -> Vec<PathBuf> {
    match std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()) {
        Some(folder) => vec![folder.into()],
        None => vec!["/var/tmp".into(), "/tmp".into()],
    }
}
