//! Reading the names in one folder, and the files there that say what to leave out.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;

use rustix::fs::OFlags;
use walkdir::cursor::{Dir, ReadDirBuffer};

use super::gitignore::GitFiles;
use super::open;
use super::options::WalkOptions;
use crate::entry::EntryKind;
use crate::fs::status::Status;

const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

/// An open folder and what is in it.
pub(super) struct Listing {
    pub(super) dir: OwnedFd,
    /// In order.
    pub(super) names: Vec<Box<[u8]>>,
    /// Why there may be more names than these.
    pub(super) failure: Option<io::Error>,
    pub(super) git_files: GitFiles,
}

impl Listing {
    pub(super) fn read(
        parent: BorrowedFd<'_>,
        name: &[u8],
        options: &WalkOptions,
        buffer: &mut ReadDirBuffer,
    ) -> io::Result<Self> {
        let dir = open(parent, name, OFlags::DIRECTORY, options.follows_links)?;
        let mut names = Vec::new();
        let outcome = add_names(dir.try_clone()?, buffer, &mut names);
        let failure = match outcome.or_else(|_| add_bare_names(dir.try_clone()?, &mut names)) {
            Err(cause) if names.is_empty() => return Err(cause),
            outcome => outcome.err(),
        };
        names.sort_unstable();
        // A name that is replaced meanwhile can be listed twice.
        names.dedup();

        let has = |name: &[u8]| names.binary_search_by(|it| (**it).cmp(name)).is_ok();
        let git_files = GitFiles::read(dir.as_fd(), |name| options.reads_gitignore && has(name));
        let tag = || read_start(dir.as_fd(), CACHE_TAG, CACHE_SIGNATURE.len() as u64, false);
        if options.excludes_caches
            && has(CACHE_TAG)
            && tag().is_some_and(|it| it == CACHE_SIGNATURE)
        {
            names = vec![CACHE_TAG.into()];
        }
        Ok(Self { dir, names, failure, git_files })
    }
}

/// Where a listing has no file types, walkdir asks for each entry's, and an error from that comes
/// without the entry's name.
fn add_names(
    dir: OwnedFd,
    buffer: &mut ReadDirBuffer,
    names: &mut Vec<Box<[u8]>>,
) -> io::Result<()> {
    let mut entries = Dir::from(dir).read_dir(buffer)?;
    while let Some(entry) = entries.next() {
        names.push(entry?.file_name().as_bytes().into());
    }
    Ok(())
}

/// Lists again after an error, asking nothing about any entry. One that has vanished or cannot be
/// examined then fails by itself, under its own name.
fn add_bare_names(dir: OwnedFd, names: &mut Vec<Box<[u8]>>) -> io::Result<()> {
    let mut entries = rustix::fs::Dir::new(dir)?;
    entries.rewind();
    for entry in entries {
        match entry?.file_name().to_bytes() {
            b"." | b".." => {}
            name => names.push(name.into()),
        }
    }
    Ok(())
}

/// Nothing unless it is a regular file that can be read. If not, packing it will say so.
pub(super) fn read_start(
    dir: BorrowedFd<'_>,
    path: &[u8],
    most: u64,
    follows_links: bool,
) -> Option<Vec<u8>> {
    Status::behind(dir, path).ok().filter(|status| status.is(EntryKind::File))?;
    let file = File::from(open(dir, path, OFlags::empty(), follows_links).ok()?);
    let mut content = Vec::new();
    file.take(most).read_to_end(&mut content).ok().map(|_| content)
}
