//! Why some of a file's bytes cannot be had.

use std::fmt;
use std::sync::Arc;

use crate::entry::Entry;
use crate::error::{Error, ErrorKind};

/// The reason why some bytes cannot be read.
#[derive(Clone, Debug)]
pub(crate) enum Cause {
    /// Damage, with the name of the base that it is in, if it is in one.
    Damage(&'static str, Option<Arc<str>>),
    /// The bytes are in the base of this name, which is missing or ignored.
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

    /// Makes the error for an entry that cannot be read for this reason.
    pub(super) fn error(&self, entry: &Entry) -> Error {
        let error = match self {
            Self::Damage(..) => Error::damaged(format!("damaged: {self}")),
            Self::Unread(_) => Error::new(ErrorKind::MissingBase, format!("left out: {self}")),
        };
        error.at(entry.path.clone())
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
