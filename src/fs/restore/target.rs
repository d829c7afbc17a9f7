//! The folder being restored into: what is in it, and what may be replaced. Workers share it.

use std::collections::HashSet;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::fs::{self, AtFlags};
use rustix::io::Errno;

use super::clashes::{self, caseless};
use super::crew::Crew;
use super::failure::{Attempt, Failure, LINK_HINT};
use super::metadata::Metadata;
use super::route::{self, Route};
use super::{Existing, Extract};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::fs::status::{FileId, Status};
use crate::name::{self, NameSet, escape};
use crate::report::{Notice, Reporter};

/// What the run has done so far.
#[derive(Default)]
struct Progress {
    /// What it has made, folders aside.
    files: HashSet<FileId>,
    /// The paths of those, and of the folders that it has made.
    paths: NameSet,
    /// The archive's symlinks, by name and text, from before they are made.
    symlinks: NameSet,
    /// The paths that an earlier entry has in another case.
    respelled: NameSet,
    /// The devices that have been seen to tell cases apart.
    case_sensitive: HashSet<u64>,
    /// Warnings that the caller's thread has yet to pass on.
    notes: Vec<Error>,
}

pub(super) struct Target {
    pub(super) base: Arc<OwnedFd>,
    pub(super) existing: Existing,
    pub(super) follows_old_links: bool,
    pub(super) metadata: Metadata,
    pub(super) crew: Crew,
    /// A folder has been met that an earlier run left unfinished.
    pub(super) resumes: AtomicBool,
    progress: Mutex<Progress>,
}

impl Target {
    pub(super) fn new(base: Arc<OwnedFd>, options: &Extract, crew: Crew) -> Self {
        Self {
            base,
            existing: options.existing,
            follows_old_links: options.keeps_directory_symlinks,
            metadata: Metadata::new(options),
            crew,
            resumes: false.into(),
            progress: Mutex::default(),
        }
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A folder has no `id` here.
    pub(super) fn note_made(&self, path: &[u8], id: Option<FileId>) {
        let mut progress = self.progress();
        progress.files.extend(id);
        progress.paths.insert(path);
    }

    pub(super) fn has_made(&self, id: FileId) -> bool {
        self.progress().files.contains(&id)
    }

    pub(super) fn note_respelled(&self, path: &[u8]) {
        self.progress().respelled.insert(path);
    }

    /// Takes a symlink for the archive's, whether this run goes on to make it or finds it there.
    pub(super) fn claim_link(&self, name: &[u8], text: &[u8]) {
        self.progress().symlinks.insert(&link_key(name, text));
    }

    /// Whether the symlink `name` in `dir`, which reads `text`, may be the archive's.
    pub(super) fn owns_link(&self, dir: BorrowedFd<'_>, name: &[u8], text: &[u8]) -> bool {
        let is_claimed = self.progress().symlinks.contains(&link_key(name, text));
        is_claimed || Status::at(dir, name).map_or(true, |link| self.has_made(link.id))
    }

    pub(super) fn warn(&self, path: &[u8], message: String) {
        self.progress().notes.push(Error::new(ErrorKind::Metadata, message).at(path));
    }

    pub(super) fn pass_on_warnings(&self, reporter: &mut Reporter<'_>) {
        let notes = std::mem::take(&mut self.progress().notes);
        notes.into_iter().for_each(|note| reporter.notice(Notice::note(note)));
    }

    /// Decides about whatever has the entry's name. Returns its status if it is to be replaced,
    /// and nothing if the name is free.
    pub(super) fn judge(&self, dir: BorrowedFd<'_>, entry: &Entry) -> Attempt<Option<Status>> {
        let name = name::split(&entry.path).1;
        let old = match Status::at(dir, name) {
            Err(Errno::NOENT) => return Ok(None),
            outcome => outcome?,
        };
        let is_own_path = self.progress().paths.contains(&entry.path);
        match self.existing {
            _ if is_own_path && entry.replaces => Ok(Some(old)),
            _ if is_own_path || self.has_made(old.id) || self.is_respelling(&entry.path, &old) => {
                Err(clash(dir, &entry.path, old.id))
            }
            Existing::Overwrite => Ok(Some(old)),
            Existing::Skip => Err(Failure::Skipped),
            _ => {
                let mut why = String::from("already exists, and is kept");
                if entry.kind == EntryKind::Dir && self.is_old_link_to_folder(dir, name, &old) {
                    why = format!("already exists as a symlink, and is kept; {LINK_HINT}");
                }
                Err(Failure::Refused(Error::new(ErrorKind::AlreadyExists, why)))
            }
        }
    }

    /// Whether `old`, which `path` leads to, belongs to an earlier entry that differs in case.
    pub(super) fn is_respelling(&self, path: &[u8], old: &Status) -> bool {
        let progress = self.progress();
        if !progress.respelled.contains(path) || progress.case_sensitive.contains(&old.id.0) {
            return false;
        }
        drop(progress);
        let mut upwards = std::iter::successors(Some(path), |it| Some(name::split(it).0))
            .take_while(|it| !it.is_empty());
        let lettered =
            upwards.find_map(|it| Some((it, clashes::in_other_case(name::split(it).1)?)));
        let ignores_case = lettered.is_none_or(|(path, other)| {
            let ask = |(dir, name)| clashes::ignores_case(dir, name, &other);
            Route::new(self).parent(path).map_or(true, ask)
        });
        self.progress().case_sensitive.extend((!ignores_case).then_some(old.id.0));
        ignores_case
    }

    pub(super) fn is_old_link_to_folder(
        &self,
        dir: BorrowedFd<'_>,
        name: &[u8],
        status: &Status,
    ) -> bool {
        status.is(EntryKind::Symlink) && route::step(self, dir, name, true).is_ok()
    }

    /// As [`Self::judge`], and clears the way for a rename: an empty folder is removed.
    pub(super) fn make_way(&self, dir: BorrowedFd<'_>, entry: &Entry) -> Attempt {
        let Some(old) = self.judge(dir, entry)? else { return Ok(()) };
        let name = name::split(&entry.path).1;
        if old.is(EntryKind::Dir) {
            return remove_if_empty(dir, name);
        }
        if entry.kind != EntryKind::Symlink && self.is_old_link_to_folder(dir, name, &old) {
            let text = fs::readlinkat(dir, name, Vec::new())?;
            let mut message = format!(
                "was a symlink to the folder '{}', and is replaced",
                escape(text.as_bytes())
            );
            if entry.kind == EntryKind::Dir {
                message = format!("{message}; {LINK_HINT}");
            }
            self.warn(&entry.path, message);
        }
        // With its last name gone, its number may be given to a file that is not ours.
        if old.links == 1 {
            self.progress().files.remove(&old.id);
        }
        Ok(())
    }
}

fn link_key(name: &[u8], text: &[u8]) -> Vec<u8> {
    [&caseless(name), &b"/"[..], text].concat()
}

fn remove_if_empty(dir: BorrowedFd<'_>, name: &[u8]) -> Attempt {
    match fs::unlinkat(dir, name, AtFlags::REMOVEDIR) {
        Err(Errno::NOTEMPTY | Errno::EXIST) => {
            Err(Failure::refusal("a folder that is not empty has this name, and is kept"))
        }
        outcome => Ok(outcome?),
    }
}

/// Names the spelling under which `dir` holds what `path` also leads to.
pub(super) fn clash(dir: BorrowedFd<'_>, path: &[u8], id: FileId) -> Failure {
    let ((folder, name), plain) = (name::split(path), caseless(name::split(path).1));
    // A hostile archive could make each of many collisions list a huge folder.
    let first = clashes::listing(dir)
        .take(1 << 14)
        .find(|it| it.ino() == id.1 || caseless(it.file_name().to_bytes()) == plain);
    let first = name::join(folder, first.as_ref().map_or(name, |it| it.file_name().to_bytes()));
    Failure::refusal(format!(
        "collides with '{}', which was restored first and is kept",
        escape(&first)
    ))
}
