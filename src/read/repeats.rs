//! What a selection means in an archive where a path may appear more than once.

use super::archive::Archive;
use super::catalog::select::{Selection, Selector};
use crate::entry::Entry;
use crate::error::Result;

/// What to do when a path appears more than once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    LatestOnly,
    /// For those who write them out in order, as hard links may point to the earlier.
    All,
}

impl Archive {
    /// Settles what a selection means for this archive.
    pub(crate) fn selector(&mut self, selection: &Selection, repeats: Repeats) -> Result<Selector> {
        let mut selector = Selector::new(selection)?;
        let names = Selector::names(selector.possible_globs());
        if !names.takes_every_path() {
            self.preview(names, |_| true, |_, entry| _ = selector.match_names(entry))?;
        }
        if repeats == Repeats::LatestOnly && self.header.is_none_or(|it| it.hints.may_replace) {
            let note = |position, entry: &Entry| {
                if entry.replaces {
                    selector.latest.insert(entry.path.clone(), position);
                }
            };
            self.preview(Selector::default(), |row| row.replaces, note)?;
        }
        Ok(selector)
    }
}
