//! What damage costs a file, gathered as its pieces go by.

use std::ops::Range;

use super::cause::Cause;
use super::decode::Decoded;
use crate::entry::Entry;
use crate::error::Error;
use crate::read::catalog::pieces::FileEnd;

/// The ranges of one file that cannot be read, and why.
#[derive(Default)]
pub(crate) struct Losses {
    pub(crate) ranges: Vec<Range<u64>>,
    why: Option<Cause>,
}

/// What became of an entry.
pub(crate) enum EntryOutcome {
    Sound,
    Damaged(Losses),
    /// The writer gave up on the file, so it is not an entry.
    Abandoned,
}

impl Losses {
    /// Adds what is lost of one item. If its entry ends there, returns the outcome and resets
    /// itself.
    pub(crate) fn add(&mut self, decoded: &Decoded, index: usize) -> Option<EntryOutcome> {
        let selected = &decoded.selected;
        if !selected.lost().is_empty() {
            self.lose(selected.lost(), "a piece of it is lost".into());
        }
        if let Some(why) = decoded.failure(index) {
            let start = selected.extent_start();
            self.lose(start..start + selected.catalog.items[index].extent.len, why.clone());
        }
        let end = selected.end()?;
        let mut losses = std::mem::take(self);
        Some(match end {
            FileEnd::Abandoned if losses.why.is_none() => EntryOutcome::Abandoned,
            FileEnd::Complete if losses.why.is_none() => EntryOutcome::Sound,
            FileEnd::Complete | FileEnd::Abandoned => EntryOutcome::Damaged(losses),
            FileEnd::Broken(why) => {
                losses.why = Some(why.into());
                EntryOutcome::Damaged(losses)
            }
        })
    }

    fn lose(&mut self, range: Range<u64>, why: Cause) {
        self.why =
            self.why.take().filter(|earlier| earlier.is_damage() || !why.is_damage()).or(Some(why));
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    pub(crate) fn why(&self) -> Cause {
        self.why.clone().unwrap_or("".into())
    }

    pub(crate) fn error(&self, entry: &Entry) -> Error {
        self.why().error(entry)
    }
}
