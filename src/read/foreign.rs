//! Telling a user what they opened instead of an archive.

use crate::error::{Error, ErrorKind, Reason};

/// How many bytes of a file's start are needed to recognize its format.
pub(super) const HEAD: usize = 512;

const SIGNATURES: [(usize, &[u8], &str); 13] = [
    (0, b"PK\x03\x04", "a zip file"),
    (0, b"PK\x05\x06", "a zip file"),
    (0, b"\x1f\x8b\x08", "a gzip file"),
    (0, b"\x28\xb5\x2f\xfd", "a zstd file"),
    (0, b"\xfd7zXZ\0", "an xz file"),
    (0, b"BZh", "a bzip2 file"),
    (0, b"\x04\x22\x4d\x18", "an lz4 file"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z file"),
    (0, b"Rar!\x1a\x07", "a rar file"),
    (0, b"hsqs", "a squashfs image"),
    (0, b"age-encryption.org/", "a file encrypted with age"),
    (0, b"-----BEGIN PGP", "a PGP message"),
    (257, b"ustar", "a tar file"),
];

/// The error for a file that starts with `head`, if it is empty or of another known format.
pub(super) fn refusal(head: &[u8]) -> Option<Error> {
    const IMPORTED: [&str; 8] = [
        "a tar file",
        "a gzip file",
        "a zstd file",
        "an xz file",
        "a bzip2 file",
        "an lz4 file",
        "a zip file",
        "a 7z file",
    ];
    let what = if head.is_empty() { "empty" } else { recognize(head)? };
    let error = Error::new(ErrorKind::NotAnArchive, format!("not an hfa archive: it is {what}"));
    Some(if IMPORTED.contains(&what) { error.for_reason(Reason::IsTar) } else { error })
}

/// Names the format of a file that starts with `head`.
pub(crate) fn recognize(head: &[u8]) -> Option<&'static str> {
    let matches = |at: usize, magic| head.get(at..).is_some_and(|rest| rest.starts_with(magic));
    SIGNATURES.iter().find(|(at, magic, _)| matches(*at, magic)).map(|(.., name)| *name)
}
