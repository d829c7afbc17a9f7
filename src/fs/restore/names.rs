//! From stored names to names in the target folder.

use crate::error::{Error, ErrorKind, Result};
use crate::name;

/// The plain path to restore `stored` at, or nothing if stripping leaves none.
pub(super) fn restored(stored: &[u8], strip: usize) -> Result<Option<Vec<u8>>> {
    if strip == 0 && name::is_plain(stored) {
        return Ok(Some(stored.to_vec()));
    }
    if stored.starts_with(b"/")
        || stored.contains(&0)
        || name::components(stored).any(|it| it == b"..")
    {
        let why = "refused: the name leads out of the target folder";
        return Err(Error::new(ErrorKind::Skipped, why).at(stored));
    }
    let rest: Vec<&[u8]> = name::components(stored).skip(strip).collect();
    Ok((!rest.is_empty()).then(|| rest.join(&b'/')))
}

/// What a file system that ignores case would make of `path`.
pub(super) fn folded(path: &[u8]) -> Vec<u8> {
    match str::from_utf8(path) {
        Ok(text) if !text.is_ascii() => text.to_lowercase().into(),
        _ => path.to_ascii_lowercase(),
    }
}

/// Where the sound parts of a damaged file go.
pub(super) fn damaged(path: &[u8]) -> Vec<u8> {
    const SUFFIX: &[u8] = b".damaged";
    const LONGEST_NAME: usize = 255;
    let excess = (name::split(path).1.len() + SUFFIX.len()).saturating_sub(LONGEST_NAME);
    [&path[..path.len() - excess], SUFFIX].concat()
}
