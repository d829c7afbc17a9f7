//! What damage costs a file, gathered as its pieces go by.

use std::ops::Range;

use super::decode::Decoded;
use crate::entry::Entry;
use crate::error::Error;
use crate::read::catalog::Selected;
use crate::read::catalog::pieces::End;

/// What is lost of one file.
#[derive(Default)]
pub(crate) struct Losses {
    pub(crate) ranges: Vec<Range<u64>>,
    why: Option<&'static str>,
}

/// What became of an entry.
pub(crate) enum Outcome {
    Sound,
    Damaged(Losses),
    /// It is not an entry after all.
    Abandoned,
}

impl Losses {
    /// Takes in an item. If its entry ends there, returns the outcome and starts afresh.
    pub(crate) fn add(&mut self, decoded: &Decoded, index: usize) -> Option<Outcome> {
        let Selected { catalog, continuity, .. } = &decoded.selected;
        if let Some(continuity) =
            continuity.as_ref().filter(|continuity| !continuity.lost.is_empty())
        {
            self.lose(continuity.lost.clone(), "a piece of it is lost");
        }
        if let Some(why) = decoded.failure(index) {
            let start = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
            self.lose(start..start + catalog.items[index].extent.len, why);
        }
        let end = continuity.as_ref().map_or(Some(End::Complete), |continuity| continuity.end)?;
        let mut losses = std::mem::take(self);
        Some(match end {
            End::Abandoned if losses.why.is_none() => Outcome::Abandoned,
            End::Complete if losses.why.is_none() => Outcome::Sound,
            End::Complete | End::Abandoned => Outcome::Damaged(losses),
            End::Broken(why) => {
                losses.why = Some(why);
                Outcome::Damaged(losses)
            }
        })
    }

    fn lose(&mut self, range: Range<u64>, why: &'static str) {
        self.why.get_or_insert(why);
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    pub(crate) fn why(&self) -> &'static str {
        self.why.unwrap_or_default()
    }

    pub(crate) fn error(&self, entry: &Entry) -> Error {
        Error::damaged(format!("damaged: {}", self.why())).at(entry.path.clone())
    }
}
