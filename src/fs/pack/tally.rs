//! Counting what a pack has changed since its base, and noticing a source that holds nothing.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;

use super::source::CheckedRoot;
use crate::dedup::listing::{BaseListing, has_data};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Reason, Result};
use crate::name;
use crate::os::path_of;
use crate::report::{Notice, Observer, Report, Reporter};

/// What the entries of a pack add up to.
pub(super) struct Tally<'a> {
    /// The entries of the archive to compare with, if there is one.
    earlier: Option<&'a BaseListing>,
    /// The last backup could not be read, so `earlier` is an older one or none.
    is_earlier_unread: bool,
    added: u64,
    modified: u64,
    same: u64,
    sources: Vec<TalliedSource>,
    /// The index of each source, by its stored name.
    indexes: HashMap<Vec<u8>, usize>,
    /// The length of the longest of those names. Most entries have longer ones.
    longest: usize,
    /// A folder that is known to hold a file, as is each source above it.
    filled_folder: Option<Vec<u8>>,
}

/// A path or a stream that was given to a pack.
struct TalliedSource {
    stored: Vec<u8>,
    /// Its name in messages.
    shown: Vec<u8>,
    kind: SourceKind,
    holds: StoredContent,
}

/// How likely it is that a source is empty by mistake.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SourceKind {
    /// A dump is never meant to be empty.
    Stream,
    /// It may be a mount point with nothing mounted.
    Folder,
    /// A link or a device that seems to stand for data. The user has been warned of it.
    StandIn,
    /// A file, or an entry of a list. Those are often empty.
    Other,
}

/// What has been stored of a source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StoredContent {
    /// Not even its own entry. Whatever left it out has said so.
    Unseen,
    Nothing,
    OnlyFolders,
    Content,
}

impl<'a> Tally<'a> {
    pub(super) fn new(earlier: Option<&'a BaseListing>, is_earlier_unread: bool) -> Self {
        let (sources, indexes) = Default::default();
        Self {
            earlier,
            is_earlier_unread,
            added: 0,
            modified: 0,
            same: 0,
            sources,
            indexes,
            longest: 0,
            filled_folder: None,
        }
    }

    pub(super) fn expect_stream(&mut self, stored: &[u8]) {
        self.expect(stored, stored, SourceKind::Stream);
    }

    pub(super) fn expect_root(&mut self, root: &CheckedRoot<'_>, is_shallow: bool) {
        let is_folder = root.status.is(EntryKind::Dir);
        if !(is_folder && is_shallow) {
            let is_named_folder = is_folder && !root.is_nested;
            let kind = if is_named_folder { SourceKind::Folder } else { SourceKind::Other };
            self.expect(&root.path.stored, &root.path.typed, kind);
        }
    }

    /// Notes that the path with this stored name will be stored without its data.
    pub(super) fn expect_no_data(&mut self, stored: &[u8]) {
        if let Some(source) = self.source(stored) {
            source.kind = SourceKind::StandIn;
        }
    }

    /// Takes a stream that a dry run does not read for one that is not empty.
    pub(super) fn assume_content(&mut self, stored: &[u8]) {
        if let Some(source) = self.source(stored) {
            source.holds = StoredContent::Content;
        }
    }

    fn expect(&mut self, stored: &[u8], shown: &[u8], kind: SourceKind) {
        // The top folder has no entry of its own.
        let holds = if stored.is_empty() { StoredContent::Nothing } else { StoredContent::Unseen };
        self.longest = self.longest.max(stored.len());
        self.indexes.entry(stored.to_vec()).or_insert_with(|| {
            self.sources.push(TalliedSource {
                stored: stored.into(),
                shown: shown.into(),
                kind,
                holds,
            });
            self.sources.len() - 1
        });
    }

    fn source(&mut self, stored: &[u8]) -> Option<&mut TalliedSource> {
        if stored.len() > self.longest {
            return None;
        }
        self.indexes.get(stored).map(|&index| &mut self.sources[index])
    }

    fn add(&mut self, entry: &Entry) {
        let is_folder = entry.kind == EntryKind::Dir;
        if !is_folder {
            match self.earlier.and_then(|earlier| earlier.differs_from(entry)) {
                None => self.added += 1,
                Some(true) => self.modified += 1,
                Some(false) => self.same += 1,
            }
        }
        let mut is_stream = false;
        if let Some(source) = self.source(&entry.path) {
            let own = if has_data(entry) { StoredContent::Content } else { StoredContent::Nothing };
            source.holds = source.holds.max(own);
            is_stream = source.kind == SourceKind::Stream;
        }
        // A dump does not fill the folder that its name lies in.
        let parent = name::split(&entry.path).0;
        if is_stream || self.filled_folder.as_deref() == Some(parent) {
            return;
        }
        let holding = if is_folder { StoredContent::OnlyFolders } else { StoredContent::Content };
        for folder in name::folders_above(&entry.path) {
            if let Some(source) = self.source(folder) {
                source.holds = source.holds.max(holding);
            }
        }
        if !is_folder {
            self.filled_folder = Some(parent.to_vec());
        }
    }

    /// Puts the counts of changes into `report`.
    pub(super) fn count_into(&self, report: &mut Report) {
        let earlier = self.earlier.map_or(0, BaseListing::file_count);
        (report.added, report.modified) = (self.added, self.modified);
        report.removed = earlier.saturating_sub(self.modified + self.same);
    }

    /// Warns of each source that is empty and is not known to have been so before, if that is likely
    /// a mistake. With `refuses` it suspects more, and fails unless there is no earlier archive
    /// and there is other content. The paths of the sources start at `directory`.
    pub(super) fn check_empty(
        &self,
        refuses: bool,
        directory: &Path,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let is_all_empty = self.sources.iter().all(|source| source.holds <= StoredContent::Nothing);
        let streams = self.sources.iter().filter(|source| source.kind == SourceKind::Stream);
        let dumps = Vec::from_iter(streams.map(|source| &source.stored[..]));
        // A folder that cannot be listed has been reported by the walk.
        let is_empty_on_disk = |source: &TalliedSource| {
            let names = directory.join(path_of(&source.shown)).read_dir();
            names.is_ok_and(|mut names| names.next().is_none())
        };
        let is_suspect = |source: &TalliedSource| match source.kind {
            SourceKind::Stream => true,
            SourceKind::Folder if !refuses => {
                (is_all_empty || self.earlier.is_some()) && is_empty_on_disk(source)
            }
            SourceKind::Folder | SourceKind::StandIn => refuses,
            SourceKind::Other => refuses && is_all_empty,
        };
        let mut refusals = Vec::new();
        for source in &self.sources {
            let what = match source.holds {
                StoredContent::Unseen | StoredContent::Content => continue,
                StoredContent::OnlyFolders => "holds no file",
                StoredContent::Nothing if source.kind == SourceKind::StandIn => {
                    "is stored with no data"
                }
                StoredContent::Nothing
                    if source.kind == SourceKind::Folder && !is_empty_on_disk(source) =>
                {
                    "has all its content left out"
                }
                StoredContent::Nothing => "is empty",
            };
            let had_content =
                self.earlier.and_then(|earlier| earlier.had_content(&source.stored, &dumps));
            let message = match had_content {
                Some(true) => format!("{what}, but had content in the last backup"),
                _ if refuses && self.is_earlier_unread && is_suspect(source) => {
                    format!("{what}, and the last backup cannot be read to tell if that is new")
                }
                None if source.holds == StoredContent::Nothing && is_suspect(source) => what.into(),
                _ => continue,
            };
            let error = Error::new(ErrorKind::Skipped, message)
                .at(&source.shown[..])
                .for_reason(Reason::EmptySource);
            let has_earlier = self.earlier.is_some() || self.is_earlier_unread;
            let is_grave = has_earlier || is_all_empty || source.kind == SourceKind::Stream;
            if refuses && is_grave {
                refusals.push(error);
            } else if source.kind != SourceKind::StandIn {
                reporter.notice(Notice::note(error));
            }
        }
        let Some(last) = refusals.pop() else { return Ok(()) };
        refusals.into_iter().for_each(|error| reporter.notice(Notice::failed(error)));
        Err(last.adding("nothing is stored"))
    }
}

/// Passes everything on to an observer, and each entry to a [`Tally`] too.
pub(super) struct Tallying<'a, 'b> {
    pub(super) observer: &'a mut dyn Observer,
    pub(super) tally: &'a RefCell<Tally<'b>>,
}

impl Observer for Tallying<'_, '_> {
    fn notice(&mut self, notice: Notice) {
        self.observer.notice(notice);
    }

    fn entry(&mut self, entry: &Entry) {
        self.tally.borrow_mut().add(entry);
        self.observer.entry(entry);
    }

    fn progress(&mut self, bytes: u64) {
        self.observer.progress(bytes);
    }
}
