//! Why an entry was not restored, and whether the run can go on.

use std::io;

use rustix::io::Errno;

use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::report::{Notice, Reporter};

pub(super) enum Failure {
    /// What is there stays, as the caller asked.
    Skipped,
    Refused(Error),
    System(io::Error),
}

impl<E: Into<io::Error>> From<E> for Failure {
    fn from(cause: E) -> Self {
        Self::System(cause.into())
    }
}

pub(super) type Attempt<T = ()> = Result<T, Failure>;

impl Failure {
    /// Whether every later file would fail in the same way.
    pub(super) fn is_fatal(&self) -> bool {
        let Self::System(cause) = self else { return false };
        let fatal = [Errno::NOSPC, Errno::DQUOT, Errno::ROFS, Errno::IO];
        Errno::from_io_error(cause).is_some_and(|errno| fatal.contains(&errno))
    }

    /// Nothing if the caller asked for it.
    pub(super) fn notice(self, entry: &Entry) -> Option<Notice> {
        let at = |error: Error| error.at(entry.path.clone());
        Some(match self {
            Self::Skipped => return None,
            Self::Refused(error) => Notice::incomplete(at(error)),
            Self::System(cause) => match Errno::from_io_error(&cause) {
                Some(Errno::LOOP) => {
                    let why = "refused: the name passes through a symlink";
                    Notice::incomplete(at(Error::new(ErrorKind::Skipped, why)))
                }
                // A limit was passed, but smaller files can still be restored.
                Some(Errno::FBIG) => Notice::failed(at(Error::write(cause))),
                _ => Notice::incomplete(at(Error::write(cause))),
            },
        })
    }
}

/// Counts the entry or reports its failure. A fatal one is returned.
pub(super) fn report(entry: &Entry, attempt: Attempt, reporter: &mut Reporter<'_>) -> Result<()> {
    match attempt.map_err(|failure| (failure.is_fatal(), failure.notice(entry))) {
        Ok(()) => reporter.entry(entry),
        Err((true, Some(notice))) => return Err(notice.error),
        Err((false, Some(notice))) => reporter.notice(notice),
        Err((_, None)) => {}
    }
    Ok(())
}
