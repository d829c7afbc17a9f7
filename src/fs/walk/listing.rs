//! Reading the names in one folder, and the files there that say what to leave out.

use std::io;

use super::gitignore::GitFiles;
use super::options::WalkOptions;
use super::rule_file::read_start;
use crate::os::{Folder, ListingBuffer};

const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

/// An open folder and what is in it.
pub(super) struct Listing {
    pub(super) dir: Folder,
    /// The names in the folder, sorted.
    pub(super) names: Vec<Box<[u8]>>,
    /// The error that cut the listing short, if any.
    pub(super) failure: Option<io::Error>,
    pub(super) git_files: GitFiles,
}

impl Listing {
    pub(super) fn read(
        parent: &Folder,
        name: &[u8],
        options: &WalkOptions,
        buffer: &mut ListingBuffer,
    ) -> io::Result<Self> {
        let dir = parent.open_folder(name, options.follows_links)?;
        let mut names = Vec::new();
        let failure = match dir.list(buffer, &mut names) {
            Err(cause) if names.is_empty() => return Err(cause),
            outcome => outcome.err(),
        };
        names.sort_unstable();
        // A name that is replaced meanwhile can be listed twice.
        names.dedup();

        let has = |name: &[u8]| names.binary_search_by(|listed| (**listed).cmp(name)).is_ok();
        let git_files = GitFiles::read(&dir, |name| options.reads_gitignore && has(name));
        let tag = || read_start(&dir, CACHE_TAG, CACHE_SIGNATURE.len() as u64, false);
        if options.excludes_caches
            && has(CACHE_TAG)
            && tag().is_some_and(|start| start == CACHE_SIGNATURE)
        {
            names = vec![CACHE_TAG.into()];
        }
        Ok(Self { dir, names, failure, git_files })
    }
}
