//! The folder being restored into: what is in it, and what may be replaced. Workers share it.

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard};

use super::clashes::{Variation, folded};
use super::helpers::Helpers;
use super::metadata::Metadata;
use super::telling::Telling;
use super::{Existing, Extract};
use crate::base::cache::lock;
use crate::destination::Guard;
use crate::error::{Error, ErrorKind};
use crate::name::NameSet;
use crate::os::{FileId, Folder};
use crate::report::{Notice, Reporter};

/// The mode of a folder until it is finished: private and sticky. The sticky bit is useless in a
/// private folder, so other folders are unlikely to have this mode.
pub(super) const UNFINISHED: u16 = 0o1700;

/// What the run has done so far.
#[derive(Default)]
pub(super) struct RestoredSoFar {
    /// The ids of everything that the run has made, except folders.
    pub(super) files: HashSet<FileId>,
    /// The paths of everything that the run has made, including folders.
    pub(super) paths: NameSet,
    /// The archive's symlinks, by name and link text. Each is added before it is made.
    symlinks: NameSet,
    /// For each variation, the paths that differ by it from that of an earlier entry.
    pub(super) respelled: [NameSet; Variation::ALL.len()],
    /// The folders that a sync has emptied to make way for an entry, or in a dry run would have.
    pub(super) emptied: NameSet,
    /// Each device and variation for which the device has been seen to tell spellings apart.
    pub(super) told_apart: HashSet<(u64, Variation)>,
    /// Warnings that the caller's thread has yet to pass on.
    notes: Vec<Error>,
}

/// The folder being restored into, with the options and the state that all threads share.
pub(super) struct Target {
    pub(super) base: Arc<Folder>,
    pub(super) existing: Existing,
    pub(super) follows_old_links: bool,
    pub(super) metadata: Metadata,
    pub(super) helpers: Helpers,
    /// Knows the archive and its bases, which no entry may replace.
    pub(super) guard: Guard,
    pub(super) is_dry_run: bool,
    pub(super) syncs: bool,
    pub(super) telling: Telling,
    /// Whether the run has met a folder that an earlier run left unfinished.
    pub(super) resumes: AtomicBool,
    progress: Mutex<RestoredSoFar>,
}

impl Target {
    pub(super) fn new(
        base: Arc<Folder>,
        options: &Extract,
        helpers: Helpers,
        guard: Guard,
    ) -> Self {
        Self {
            base,
            guard,
            is_dry_run: false,
            syncs: options.syncs,
            telling: Telling::default(),
            existing: if options.syncs { Existing::Overwrite } else { options.existing },
            follows_old_links: options.keeps_directory_symlinks,
            metadata: Metadata::new(options),
            helpers,
            resumes: false.into(),
            progress: Mutex::default(),
        }
    }

    pub(super) fn progress(&self) -> MutexGuard<'_, RestoredSoFar> {
        lock(&self.progress)
    }

    /// Records that the run has made `path`. Folders and hard links are recorded without an `id`.
    pub(super) fn note_made(&self, path: &[u8], id: Option<FileId>) {
        let mut progress = self.progress();
        progress.files.extend(id);
        progress.paths.insert(path);
    }

    pub(super) fn has_made(&self, id: FileId) -> bool {
        self.progress().files.contains(&id)
    }

    pub(super) fn note_respelled(&self, path: &[u8], variation: Variation) {
        self.progress().respelled[variation as usize].insert(path);
    }

    /// Marks a symlink as the archive's, so that it is never followed, whether this run goes on to
    /// make it or finds it there.
    pub(super) fn claim_link(&self, name: &[u8], text: &[u8]) {
        self.progress().symlinks.insert(&link_key(name, text));
    }

    /// Whether the symlink `name` in `dir`, which reads `text`, may be the archive's.
    pub(super) fn owns_link(&self, dir: &Folder, name: &[u8], text: &[u8]) -> bool {
        let is_claimed = self.progress().symlinks.contains(&link_key(name, text));
        is_claimed || dir.status(name).map_or(true, |link| self.has_made(link.id))
    }

    pub(super) fn warn(&self, path: &[u8], message: String) {
        self.progress().notes.push(Error::new(ErrorKind::Metadata, message).at(path));
    }

    pub(super) fn pass_on_warnings(&self, reporter: &mut Reporter<'_>) {
        let notes = std::mem::take(&mut self.progress().notes);
        for note in notes {
            reporter.notice(Notice::note(note));
        }
    }
}

fn link_key(name: &[u8], text: &[u8]) -> Vec<u8> {
    [&folded(name), &b"/"[..], text].concat()
}
