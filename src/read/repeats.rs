//! Looking ahead in an archive, to settle what a selection means where a path may be repeated.

use std::collections::{BTreeSet, HashMap};

use super::archive::{Archive, PREVIEW};
use super::catalog::select::{EntryId, Selection, Selector, Standing, Verdict};
use crate::entry::{Entry, EntryKind};
use crate::error::Result;
use crate::format::index::Row;
use crate::name;

/// How far to look into a stream whose header hints at no replacements. Its reader has to wait.
const SHORT_PREVIEW: usize = 1 << 20;

/// What to do about an entry that a later one replaces. One that never stands is always left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    /// Leave it out. A stream is looked into only so far, and reports what it did not foresee.
    LatestOnly,
    /// As before, but a stream delivers it and then its replacement. That is for those who write
    /// entries out in order, as a hard link may need the earlier one.
    InTurn,
}

impl Archive {
    /// Settles what a selection means for this archive.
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
        let is_likely = self.header.is_none_or(|header| header.hints.may_replace)
            || self.protection.front_damage().is_some();
        let mut ahead = self.reopen_or_peek(if is_likely { PREVIEW } else { SHORT_PREVIEW })?;
        selector.latest = ahead.replacements(&selector)?;
        selector.unforeseen = Some(Default::default());
        Ok(selector)
    }

    /// For each path that `selector` may want and that is replaced, the entry that stands last.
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

    /// Those of `paths` for which a folder stands. The archive is not a stream.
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
            is_odd || paths.range(row.least.clone()..).next().is_some_and(|it| row.may_hold(it))
        };
        self.preview(Selector::default(), may_hold, |id, entry| {
            if let Some(path) = paths.get(&*name::canonical(&entry.path)) {
                visit(id, path, entry);
            }
        })
    }
}
