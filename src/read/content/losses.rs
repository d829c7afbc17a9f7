//! What damage costs a file, gathered as its pieces go by.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::decode::Decoded;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind};
use crate::read::catalog::Selected;
use crate::read::catalog::pieces::End;

/// Why some of a file's bytes cannot be had.
#[derive(Clone, Debug)]
pub(crate) enum Cause {
    /// With the name of the base that it is in, if it is.
    Damage(&'static str, Option<Arc<str>>),
    /// They are in the base of this name, which is not read.
    Unread(Arc<str>),
}

impl From<&'static str> for Cause {
    fn from(why: &'static str) -> Self {
        Self::Damage(why, None)
    }
}

impl Cause {
    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damage(..))
    }

    pub(super) fn error(&self, entry: &Entry) -> Error {
        match self {
            Self::Damage(..) => Error::damaged(format!("damaged: {self}")),
            Self::Unread(_) => Error::new(ErrorKind::MissingBase, format!("left out: {self}")),
        }
        .at(entry.path.clone())
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damage(why, None) => out.write_str(why),
            Self::Damage(why, Some(base)) => write!(out, "{why}, in the base {base}"),
            Self::Unread(base) => write!(out, "it needs the base {base}"),
        }
    }
}

/// What is lost of one file.
#[derive(Default)]
pub(crate) struct Losses {
    pub(crate) ranges: Vec<Range<u64>>,
    why: Option<Cause>,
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
            self.lose(continuity.lost.clone(), "a piece of it is lost".into());
        }
        if let Some(why) = decoded.failure(index) {
            let start = catalog.piece.map_or(0, |piece| piece.start + piece.gap);
            self.lose(start..start + catalog.items[index].extent.len, why.clone());
        }
        let end = continuity.as_ref().map_or(Some(End::Complete), |continuity| continuity.end)?;
        let mut losses = std::mem::take(self);
        Some(match end {
            End::Abandoned if losses.why.is_none() => Outcome::Abandoned,
            End::Complete if losses.why.is_none() => Outcome::Sound,
            End::Complete | End::Abandoned => Outcome::Damaged(losses),
            End::Broken(why) => {
                losses.why = Some(why.into());
                Outcome::Damaged(losses)
            }
        })
    }

    fn lose(&mut self, range: Range<u64>, why: Cause) {
        self.why = self.why.take().filter(|it| it.is_damage() || !why.is_damage()).or(Some(why));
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
