//! Going through the selected entries of an archive.
//!
//! Where a path may be repeated, the archive is first looked into to settle which entry stands.

use std::collections::{BTreeSet, HashMap};
use std::io;

use super::archive::Archive;
use super::catalog::select::{EntryId, Selection, Selector, Standing, Verdict};
use super::catalog::{Catalogs, Depth};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, Result};
use crate::format::catalog::Item;
use crate::format::index::Row;
use crate::name;
use crate::report::{Observer, Report, Reporter, observe};

/// How many bytes of a stream are read ahead to learn what a file's index would tell.
pub(super) const PREVIEW: usize = 32 << 20;

/// How many bytes are read ahead if the header hints at no replacements. It is less, because the
/// reader has to wait for them.
const SHORT_PREVIEW: usize = 1 << 20;

/// What to do with an entry that a later one replaces. An entry that loses to an earlier one is
/// always left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    /// Leave it out. A stream is read ahead only so far, and later replacements are reported.
    LatestOnly,
    /// Like `LatestOnly` for a file, but a stream delivers it and then its replacement. This is for
    /// callers that write entries in order, where a hard link may need the earlier one.
    InTurn,
}

impl Archive {
    /// Calls `visit` with each selected entry, in the archive's order. No content is decoded.
    ///
    /// An error from `visit` ends the listing and is returned as
    /// [`ErrorKind::Write`](crate::ErrorKind::Write).
    pub fn list(
        &mut self,
        selection: &Selection,
        observer: &mut dyn Observer,
        mut visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<Report> {
        observe(observer, |reporter| {
            let selector = self.selector(selection, Repeats::LatestOnly)?;
            self.each_item(selector, reporter, |_, item| visit(&item.entry).map_err(Error::write))
                .map(drop)
        })
    }

    /// Visits the selected entries, and returns the finished pass. For a large file, the item's
    /// extent is that of its last piece.
    pub(crate) fn each_item(
        &mut self,
        selector: Selector,
        reporter: &mut Reporter<'_>,
        visit: impl FnMut(EntryId, &Item) -> Result<()>,
    ) -> Result<Catalogs> {
        visit_items(self.catalogs(selector, Depth::Catalogs, reporter)?, reporter, visit)
    }

    /// Visits entries without consuming the archive or reporting damage. In a stream, it sees only
    /// the first [`PREVIEW`] bytes.
    pub(super) fn preview(
        &mut self,
        selector: Selector,
        may_matter: impl Fn(&Row) -> bool,
        mut visit: impl FnMut(EntryId, &Entry),
    ) -> Result<()> {
        let mut nobody = ();
        let reporter = &mut Reporter::new(&mut nobody);
        let catalogs = self.reopen_or_peek(PREVIEW)?.catalogs_where(
            selector,
            Depth::Catalogs,
            may_matter,
            reporter,
        )?;
        let visit = |id, item: &Item| {
            visit(id, &item.entry);
            Ok(())
        };
        visit_items(catalogs, reporter, visit).map(drop)
    }

    /// Starts a pass over the catalogs that have selected entries.
    pub(crate) fn catalogs(
        &mut self,
        selector: Selector,
        depth: Depth,
        reporter: &mut Reporter<'_>,
    ) -> Result<Catalogs> {
        self.catalogs_where(selector, depth, |_| true, reporter)
    }

    /// As [`Self::catalogs`], but the index may be used to pass over rows that cannot matter.
    fn catalogs_where(
        &mut self,
        selector: Selector,
        depth: Depth,
        may_matter: impl Fn(&Row) -> bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Catalogs> {
        let sources = match depth {
            Depth::Content => self.sources()?,
            Depth::Catalogs => self.refuse_manifest().map(|()| None)?,
            Depth::Pieces => None,
        };
        if let Some(sources) = sources.as_ref().filter(|_| selector.takes_every_path()) {
            sources.unlock_all()?;
        }
        if let Some(tail) = self.tail()?
            && depth == Depth::Content
            && selector.takes_every_path()
        {
            reporter.observer.total(tail.trailer.size);
        }
        let (input, version) = (self.take_input()?, self.header().map(|header| header.version()));
        let mut catalogs = Catalogs::new(
            input,
            version,
            self.file().map(|file| &**file),
            selector,
            depth,
            may_matter,
        )?;
        catalogs.sources = sources;
        Ok(catalogs)
    }

    /// Builds the selector for `selection`. It looks into the archive first, to settle how each
    /// typed path is read and which entries are replaced.
    pub(crate) fn selector(&mut self, selection: &Selection, repeats: Repeats) -> Result<Selector> {
        let mut selector = Selector::new(selection)?;
        let names = Selector::names(selector.paths.deciding_names());
        if !names.takes_every_path() {
            self.preview(names, |_| true, |_, entry| selector.paths.settle(&entry.path))?;
        }
        if let Some(mut copy) = self.reopen() {
            selector.listing = Some(Box::new(move |visit| {
                copy.preview(Selector::default(), |_| true, |_, entry| visit(entry))
            }));
        } else if repeats == Repeats::InTurn {
            return Ok(selector);
        }
        // After a damaged start, a short look may find no record at all.
        let is_likely = self.header().is_none_or(|header| header.hints.may_replace)
            || self.protection().front_damage().is_some();
        let mut ahead = self.reopen_or_peek(if is_likely { PREVIEW } else { SHORT_PREVIEW })?;
        selector.latest = ahead.replacements(&selector)?;
        selector.unforeseen = Some(Default::default());
        Ok(selector)
    }

    /// Maps each replaced path that `selector` may want to the entry that has it in the end.
    fn replacements(&mut self, selector: &Selector) -> Result<HashMap<Vec<u8>, EntryId>> {
        let (mut latest, mut has_flags) = (HashMap::new(), false);
        let is_flagged = |row: &Row| row.replaces && selector.may_want(row);
        self.preview(Selector::default(), is_flagged, |_, entry| has_flags |= entry.replaces)?;
        if has_flags {
            let mut standing = Standing::default();
            let note = |id, entry: &Entry| {
                if standing.judge(entry, true) == Verdict::Replaces {
                    latest.insert(name::canonical(&entry.path).into(), id);
                }
            };
            self.preview(Selector::default(), |row| selector.may_want(row), note)?;
        }
        Ok(latest)
    }

    /// Finds the folder entries at `paths`. The archive must not be a stream.
    pub(crate) fn folders_at(
        &mut self,
        paths: &BTreeSet<Vec<u8>>,
    ) -> Result<HashMap<Vec<u8>, Entry>> {
        let mut found: HashMap<Vec<u8>, Entry> = HashMap::new();
        // Each has something beneath it, so only a folder can replace a folder.
        self.each_at(paths, |_, path, entry| {
            if entry.kind == EntryKind::Dir && (entry.replaces || !found.contains_key(path)) {
                found.insert(path.to_vec(), entry.clone());
            }
        })?;
        Ok(found)
    }

    /// Visits every stored entry whose canonical path is one of `paths`, with that path.
    pub(super) fn each_at(
        &mut self,
        paths: &BTreeSet<Vec<u8>>,
        mut visit: impl FnMut(EntryId, &[u8], &Entry),
    ) -> Result<()> {
        let may_hold = |row: &Row| {
            let is_odd = !name::is_plain(&row.least) || !name::is_plain(&row.greatest);
            is_odd || paths.range(row.least.clone()..).next().is_some_and(|path| row.may_hold(path))
        };
        self.preview(Selector::default(), may_hold, |id, entry| {
            if let Some(path) = paths.get(&*name::canonical(&entry.path)) {
                visit(id, path, entry);
            }
        })
    }
}

fn visit_items(
    mut catalogs: Catalogs,
    reporter: &mut Reporter<'_>,
    mut visit: impl FnMut(EntryId, &Item) -> Result<()>,
) -> Result<Catalogs> {
    while let Some(selected) = catalogs.next_whole(reporter)? {
        for (index, item) in selected.wanted_items() {
            visit(selected.entry_id(index), item)?;
            reporter.entry(&item.entry);
        }
    }
    catalogs.finish(reporter);
    Ok(catalogs)
}
