//! The folder being restored into: what is in it, and what may be replaced. Workers share it.

use std::collections::HashSet;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::Existing;
use super::failure::{Attempt, Failure};
use super::metadata::Metadata;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::fs::status::{FileId, Status};
use crate::name::{self, NameSet, escape};

/// What this run has made, folders aside.
#[derive(Default)]
struct Made {
    files: HashSet<FileId>,
    paths: NameSet,
}

pub(super) struct Target {
    pub(super) base: Arc<OwnedFd>,
    pub(super) existing: Existing,
    pub(super) metadata: Metadata,
    made: Mutex<Made>,
}

impl Target {
    pub(super) fn new(base: Arc<OwnedFd>, existing: Existing, metadata: Metadata) -> Self {
        Self { base, existing, metadata, made: Mutex::default() }
    }

    fn made(&self) -> MutexGuard<'_, Made> {
        self.made.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn note_made(&self, path: &[u8], id: FileId) {
        let mut made = self.made();
        made.files.insert(id);
        made.paths.insert(path);
    }

    pub(super) fn forget(&self, path: &[u8]) {
        self.made().paths.remove(path);
    }

    pub(super) fn has_made(&self, path: &[u8]) -> bool {
        self.made().paths.contains(path)
    }

    /// Decides about whatever has the entry's name. Returns its status if it is to be replaced,
    /// and nothing if the name is free.
    pub(super) fn judge(&self, dir: BorrowedFd<'_>, entry: &Entry) -> Attempt<Option<Status>> {
        let old = match Status::at(dir, name::split(&entry.path).1) {
            Err(Errno::NOENT) => return Ok(None),
            outcome => outcome?,
        };
        let kept = |why: String| Err(Failure::Refused(Error::new(ErrorKind::AlreadyExists, why)));
        let is_ours = self.made().files.contains(&old.id);
        match self.existing {
            _ if is_ours && entry.replaces => Ok(Some(old)),
            _ if is_ours => {
                let first = first_name(dir, &entry.path, old.id);
                let why = format!(
                    "collides with '{}', which was restored first and is kept",
                    escape(&first)
                );
                Err(Failure::Refused(Error::new(ErrorKind::Skipped, why)))
            }
            Existing::Overwrite => Ok(Some(old)),
            Existing::Skip => Err(Failure::Skipped),
            _ => kept("already exists, and is kept".into()),
        }
    }

    /// As [`Self::judge`], and clears the way for a rename: an empty folder is removed.
    pub(super) fn make_way(&self, dir: BorrowedFd<'_>, entry: &Entry) -> Attempt {
        let Some(old) = self.judge(dir, entry)? else { return Ok(()) };
        if old.is(EntryKind::Dir) {
            return remove_if_empty(dir, name::split(&entry.path).1);
        }
        // With its last name gone, its number may be given to a file that is not ours.
        if old.links == 1 {
            self.made().files.remove(&old.id);
        }
        Ok(())
    }
}

fn remove_if_empty(dir: BorrowedFd<'_>, name: &[u8]) -> Attempt {
    match fs::unlinkat(dir, name, AtFlags::REMOVEDIR) {
        Err(Errno::NOTEMPTY | Errno::EXIST) => {
            let why = "a folder that is not empty has this name, and is kept";
            Err(Failure::Refused(Error::new(ErrorKind::Skipped, why)))
        }
        outcome => Ok(outcome?),
    }
}

/// The spelling under which the folder holds the file that `path` also leads to.
fn first_name(dir: BorrowedFd<'_>, path: &[u8], id: FileId) -> Vec<u8> {
    let search = || {
        let listing =
            fs::Dir::new(fs::openat(dir, ".", OFlags::CLOEXEC, Mode::empty()).ok()?).ok()?;
        // A hostile archive could make each of many collisions list a huge folder.
        let found =
            listing.take(1 << 14).map_while(Result::ok).find(|entry| entry.ino() == id.1)?;
        Some(name::join(name::split(path).0, found.file_name().to_bytes()))
    };
    search().unwrap_or_else(|| path.to_vec())
}
