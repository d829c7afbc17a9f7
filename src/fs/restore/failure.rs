//! Why an entry was not restored, and whether the run can go on.

use std::io;

use super::target::Target;
use super::target_cursor::is_behind_old_link;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::name;
use crate::os::{self, Errno, Folder, Status};
use crate::report::{Notice, Reporter};

pub(super) const LINK_HINT: &str = "--keep-directory-symlink restores into the folder behind it";

/// Why an entry was not restored.
pub(super) enum EntryFailure {
    /// What is there stays, as the caller asked.
    Skipped,
    Refused(Error),
    System(io::Error),
}

impl<E: Into<io::Error>> From<E> for EntryFailure {
    fn from(cause: E) -> Self {
        Self::System(cause.into())
    }
}

/// The outcome of trying to restore one entry.
pub(super) type Attempt<T = ()> = Result<T, EntryFailure>;

impl EntryFailure {
    pub(super) fn refusal(why: impl Into<String>) -> Self {
        Self::Refused(Error::new(ErrorKind::Skipped, why.into()))
    }

    /// Whether the run must end, because the target's disk is completely full. A file that does not
    /// fit leaves room for smaller ones, and a full or read-only mount leaves the rest of the
    /// target.
    pub(super) fn is_fatal(&self, target: &Target) -> bool {
        matches!(self, Self::System(cause) if Errno::from_io_error(cause) == Some(Errno::NOSPC))
            && target.base.is_disk_full()
    }

    /// Returns the notice for this failure, or `None` for a skip that the caller asked for.
    pub(super) fn notice(self, target: &Target, path: &[u8]) -> Option<Notice> {
        Some(match self {
            Self::Skipped => return None,
            Self::Refused(error) => Notice::incomplete(error.at(path)),
            Self::System(cause) => match Errno::from_io_error(&cause) {
                Some(Errno::LOOP) => {
                    let mut why = String::from("refused: the name passes through a symlink");
                    if is_behind_old_link(target, name::split(path).0) {
                        why = format!("{why}; {LINK_HINT}");
                    }
                    Notice::incomplete(Error::new(ErrorKind::Skipped, why).at(path))
                }
                Some(Errno::FBIG | Errno::NOSPC | Errno::DQUOT | Errno::IO) => {
                    Notice::failed(Error::write(cause).at(path))
                }
                _ => Notice::incomplete(Error::write(cause).at(path)),
            },
        })
    }
}

/// Counts the entry as restored, or reports its failure. A fatal failure is returned as the error.
pub(super) fn report(
    target: &Target,
    entry: &Entry,
    attempt: Attempt,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let judge =
        |failure: EntryFailure| (failure.is_fatal(target), failure.notice(target, &entry.path));
    match attempt.map_err(judge) {
        Ok(()) => target.telling.tell(entry, reporter),
        Err((true, Some(notice))) => return Err(notice.error),
        Err((false, Some(notice))) => reporter.notice(notice),
        Err((_, None)) => {}
    }
    Ok(())
}

/// Fails if no name in `dir` could be made or removed. Its owner can give itself that right.
pub(super) fn check_may_change(dir: &Folder) -> os::Result<()> {
    match dir.check_writable() {
        Err(Errno::ACCESS) if Status::of(dir)?.owner.0 == os::own_ids().0 => Ok(()),
        outcome => outcome,
    }
}
