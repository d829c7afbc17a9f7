//! Reading the small files that say what a walk leaves out, such as `.gitignore`.

use std::io::Read;

use crate::entry::EntryKind;
use crate::os::Folder;

/// Returns up to `most` bytes from the start of a regular file, or nothing if it is none or cannot
/// be read. That is safe, because a walk without the file's rules only takes more.
pub(super) fn read_start(
    dir: &Folder,
    path: &[u8],
    most: u64,
    follows_links: bool,
) -> Option<Vec<u8>> {
    dir.status_behind(path).ok().filter(|status| status.is(EntryKind::File))?;
    let mut content = Vec::new();
    dir.open_file(path, follows_links).ok()?.take(most).read_to_end(&mut content).ok()?;
    Some(content)
}
