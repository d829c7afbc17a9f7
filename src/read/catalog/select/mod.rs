//! Which entries an operation is about.

mod paths;
mod skipped;
mod standing;

use std::collections::{BTreeSet, HashMap};

pub(crate) use self::paths::Paths;
pub(crate) use self::skipped::SkippedEntries;
use self::standing::DeferredNotices;
pub(crate) use self::standing::{Standing, Verdict};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::index::Row;
use crate::name::{self, NameSet};
use crate::pattern::Excludes;
use crate::report::{Reporter, Severity};

/// Some of an archive's entries. With no path, it is all of them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Selection {
    pub(crate) paths: Vec<Vec<u8>>,
    pub(crate) excludes: Vec<Vec<u8>>,
}

impl Selection {
    /// Whether it leaves no entry out.
    pub(crate) fn takes_everything(&self) -> bool {
        self.paths.is_empty() && self.excludes.is_empty()
    }

    /// Every entry, until a path is added.
    pub fn new() -> Self {
        Self::default()
    }

    /// Selects the entry of this name and everything beneath it. `./a`, `/a` and `a/` mean `a`.
    ///
    /// If there is none, the path is tried as a name that [`crate::escape`] has shown, and then
    /// as a glob, in which `*` also matches `/`. A path that matches nothing is reported with
    /// [`ErrorKind::NoMatch`].
    pub fn path(mut self, path: impl Into<Vec<u8>>) -> Self {
        self.paths.push(path.into());
        self
    }

    /// Leaves out what this gitignore pattern matches.
    pub fn exclude(mut self, pattern: impl Into<Vec<u8>>) -> Self {
        self.excludes.push(pattern.into());
        self
    }
}

/// Identifies an entry, even among others of the same path. Ids sort in the archive's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId {
    pub(crate) origin: u64,
    pub(crate) index: usize,
}

/// A function that calls a visitor with every entry, for an archive that can be read again.
pub(crate) type EntryLister = Box<dyn FnOnce(&mut dyn FnMut(&Entry)) -> Result<()> + Send>;

/// Picks entries as their catalogs go by. The default takes every stored entry, repeats included.
#[derive(Default)]
pub(crate) struct Selector {
    pub(crate) paths: Paths,
    excludes: Option<Excludes>,
    /// If set, exactly these entries are selected.
    ids: Option<BTreeSet<EntryId>>,
    /// If set, decides which entry keeps a repeated path. The others are skipped.
    standing: Option<Standing>,
    /// For each path that is known to be replaced, the entry that has it in the end.
    pub(crate) latest: HashMap<Vec<u8>, EntryId>,
    /// The repeated paths whose most recent entry was left out.
    hidden: NameSet,
    skipped: Option<SkippedEntries>,
    /// Notices for the selected entries that lose to an earlier entry of the same path.
    passed_over: DeferredNotices,
    /// Notices for replacements that `latest` did not predict. `None` if the reader can handle an
    /// entry and then its replacement.
    pub(crate) unforeseen: Option<DeferredNotices>,
    /// Lists all entries again, to suggest what an unmatched path may have meant. A stream has no
    /// lister, so suggestions are collected as it passes.
    pub(crate) listing: Option<EntryLister>,
}

impl Selector {
    pub(crate) fn new(selection: &Selection) -> Result<Self> {
        // An unset variable in a script must not select everything.
        if selection.paths.iter().any(Vec::is_empty) {
            return Err(Error::new(ErrorKind::NoMatch, "an empty path matches no entry"));
        }
        let excludes = (!selection.excludes.is_empty()).then(|| Excludes::new(&selection.excludes));
        Ok(Self {
            paths: Paths::typed(&selection.paths)?,
            excludes: excludes.transpose()?,
            standing: Some(Standing::default()),
            ..Self::default()
        })
    }

    /// Selects these names and everything beneath them. They are not read as globs.
    pub(crate) fn names<'a>(paths: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self { paths: Paths::literal(paths), ..Self::default() }
    }

    pub(crate) fn ids(ids: impl IntoIterator<Item = EntryId>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..Self::default() }
    }

    /// Treats a selected entry that loses to a duplicate path as an error, and not a note.
    pub(crate) fn needing_every_entry(mut self) -> Self {
        self.passed_over.severity = Severity::Incomplete;
        self
    }

    /// Treats it as an error, and not a note, if a stream delivers an entry that is later replaced.
    pub(crate) fn needing_foresight(mut self) -> Self {
        if let Some(unforeseen) = &mut self.unforeseen {
            unforeseen.severity = Severity::Incomplete;
        }
        self
    }

    /// Records in `skipped` the entries that the selection leaves out.
    pub(crate) fn telling(self, skipped: &SkippedEntries) -> Self {
        Self { skipped: Some(skipped.clone()), ..self }
    }

    pub(crate) fn takes_every_path(&self) -> bool {
        self.paths.is_empty() && self.ids.is_none()
    }

    /// Whether the catalogs of this index row may hold a selected entry.
    pub(crate) fn may_want(&self, row: &Row) -> bool {
        let Some(ids) = &self.ids else { return self.paths.may_be_in(row) };
        let range = [row.start, row.catalog + 1].map(|origin| EntryId { origin, index: 0 });
        ids.range(range[0]..range[1]).next().is_some()
    }

    /// The indexes of the selected items.
    pub(crate) fn select(&mut self, origin: u64, catalog: &Catalog) -> Vec<usize> {
        let is_finished = catalog.finished().next().is_some();
        let wants = |&index: &usize| {
            self.wants(EntryId { origin, index }, &catalog.items[index].entry, is_finished)
        };
        (0..catalog.items.len()).filter(wants).collect()
    }

    /// Whether `entry` is selected and keeps its path. This is called for each piece of a large
    /// file, but the file takes its path and is reported only once it `is_finished`.
    fn wants(&mut self, id: EntryId, entry: &Entry, is_finished: bool) -> bool {
        if let Some(ids) = &self.ids {
            return ids.contains(&id);
        }
        let is_dir = entry.kind == EntryKind::Dir;
        let is_selected = self.paths.matches(&entry.path)
            && !self.excludes.as_ref().is_some_and(|excludes| excludes.covers(&entry.path, is_dir));
        if !is_selected && self.listing.is_none() {
            self.paths.note_if_meant(&entry.path);
        }
        let verdict = self
            .standing
            .as_mut()
            .map_or(Verdict::First, |standing| standing.judge(entry, is_finished));
        let latest = if self.latest.is_empty() {
            None
        } else {
            self.latest.get(&*name::canonical(&entry.path)).copied()
        };
        let stands = verdict.stands() && latest.is_none_or(|latest| id >= latest);
        if !is_finished {
            return is_selected && stands;
        }

        if let Some(skipped) = &self.skipped {
            let is_link = entry.kind == EntryKind::Hardlink;
            if is_link && self.hidden.contains(&name::canonical(&entry.target)) {
                skipped.note_detached(id);
            }
            if is_dir && stands && !is_selected {
                skipped.note_folder(entry);
            }
            let path = || name::canonical(&entry.path);
            match verdict {
                Verdict::First if stands => {}
                Verdict::Restates => {}
                _ if is_selected && stands => self.hidden.remove(&path()),
                _ => {
                    self.hidden.insert(&path());
                    skipped.note_displaced(id);
                }
            }
        }
        match (verdict, &mut self.unforeseen) {
            _ if !is_selected => {}
            (Verdict::PassedOver(why), _) => self.passed_over.push(&entry.path, why),
            (Verdict::Replaces, Some(unforeseen)) if latest.is_none_or(|latest| id > latest) => {
                let why = "replaces an earlier entry that was already taken: a stream cannot \
                           foresee that, so read the archive from a file";
                unforeseen.push(&entry.path, why);
            }
            _ => {}
        }
        is_selected && stands
    }

    /// Reports the paths that matched nothing, and the entries that were repeats.
    pub(crate) fn report_unmatched(&mut self, reporter: &mut Reporter<'_>) {
        self.passed_over.report(reporter);
        if let Some(unforeseen) = &mut self.unforeseen {
            unforeseen.report(reporter);
        }
        if let Some(listing) = self.listing.take().filter(|_| self.paths.has_unmatched()) {
            // The listing only gives suggestions, so its failure is ignored.
            let _ = listing(&mut |entry| self.paths.note_if_meant(&entry.path));
        }
        self.paths.report_unmatched(reporter);
    }
}
