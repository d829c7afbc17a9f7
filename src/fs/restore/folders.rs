//! Folders: made or merged first, and given their metadata once they are filled.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result};

use super::Existing;
use super::failure::{Attempt, Failure};
use super::leftovers::{UNFINISHED, is_unfinished};
use super::metadata::{set_mode, set_mtime};
use super::route::{self, Route};
use super::target::{Target, clash};
use crate::entry::{Entry, EntryKind};
use crate::fs::cleanup::Step;
use crate::fs::status::Status;
use crate::fs::sys::Node;
use crate::fs::{bytes_of, cursor, walk};
use crate::name::{self, NameSet};
use crate::report::Reporter;

const OWNER_RIGHTS: u16 = 0o700;
/// A folder without an entry whose path is longer simply stays private. Remembering each of a
/// hostile path's half a million would take the square of that in memory.
const LONGEST_IMPLIED: usize = 8 << 10;

#[derive(Clone, Copy)]
enum Origin {
    /// By this run, or by one that was stopped.
    Made,
    Merged,
    /// It is to stay as it was, but for what is put in it.
    Kept {
        /// Its mode, if it had to be made writable.
        locked_mode: Option<u16>,
        has_stored_time: bool,
    },
}

#[derive(Default)]
pub(super) struct Folders {
    /// The paths that entries can be made in.
    prepared: NameSet,
    /// Made for the sake of a child, with no entry so far: for each path, the stored one.
    implied: BTreeMap<Vec<u8>, Vec<u8>>,
    listed: Vec<(Entry, Origin)>,
    /// A folder has come out with the rights that were asked for, so the umask spares those.
    is_umask_harmless: bool,
}

/// Opens the target folder, and says whether it had to be made.
pub(super) fn open_target(path: &Path) -> io::Result<(Arc<OwnedFd>, bool)> {
    let is_new = match cursor::open_base(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            make_with_parents(&path.components().collect::<PathBuf>(), UNFINISHED)?
        }
        outcome => return Ok((outcome?, false)),
    };
    Ok((cursor::open_base(path)?, is_new))
}

fn make_with_parents(path: &Path, mode: u16) -> Result<bool> {
    let make = || make_fillable(fs::CWD, bytes_of(path), mode);
    let outcome = match (make(), path.parent()) {
        (Err(Errno::NOENT), Some(parent)) => make_with_parents(parent, 0o777).and_then(|_| make()),
        (outcome, _) => outcome,
    };
    if outcome == Err(Errno::EXIST) { Ok(false) } else { outcome.map(|_| true) }
}

/// Makes a folder that we can fill whatever the umask, and says whether that took nothing more.
fn make_fillable(dir: BorrowedFd<'_>, name: &[u8], mode: u16) -> Result<bool> {
    fs::mkdirat(dir, name, Mode::from_raw_mode(mode.into()))?;
    let mode = Status::at(dir, name)?.mode;
    let is_fillable = mode & OWNER_RIGHTS == OWNER_RIGHTS;
    if !is_fillable {
        let _shows_when_it_is_filled = change_mode(dir, name, mode | OWNER_RIGHTS);
    }
    Ok(is_fillable)
}

impl Folders {
    /// Takes the target folder for ours if it `is_new`, or if a stopped run made it. It then gets
    /// the metadata of `root`.
    pub(super) fn begin(&mut self, target: &Target, is_new: bool, root: Option<Entry>) {
        target.metadata.note_parent(target.base.as_fd());
        self.prepared.insert(b"");
        let is_left =
            !is_new && Status::of(&*target.base).is_ok_and(|it| is_left_over(target, &it));
        target.resumes.fetch_or(is_left, Relaxed);
        match root {
            _ if !(is_new || is_left) => {}
            Some(root) => self.listed.push((root, Origin::Made)),
            None => drop(self.implied.insert(Vec::new(), Vec::new())),
        }
    }

    /// Makes the folders above `path` that the archive has not listed so far. `prefix` gives what
    /// was stripped from the stored name.
    pub(super) fn prepare_parent<'p>(
        &mut self,
        target: &Target,
        path: &[u8],
        prefix: impl Fn() -> &'p [u8],
    ) -> Attempt {
        let parent = name::split(path).0;
        if self.prepared.contains(parent) {
            return Ok(());
        }
        let prepare = |dir: BorrowedFd<'_>, path: &[u8]| {
            let (name, is_remembered) = (name::split(path).1, path.len() <= LONGEST_IMPLIED);
            if is_remembered && (self.prepared.contains(path) || self.implied.contains_key(path)) {
                return Ok(());
            }
            let is_ours = match Status::at(dir, name) {
                Err(Errno::NOENT) => {
                    let mode = if is_remembered { UNFINISHED } else { OWNER_RIGHTS };
                    match make_fillable(dir, name, mode) {
                        // Another process has just made it.
                        Err(Errno::EXIST) => false,
                        outcome => outcome.map(|_| true)?,
                    }
                }
                old => {
                    let is_left = is_left_over(target, &old?);
                    target.resumes.fetch_or(is_left, Relaxed);
                    is_left
                }
            };
            if is_ours && is_remembered {
                self.implied.insert(path.to_vec(), name::join(prefix(), path));
            }
            Ok(())
        };
        target.metadata.note_parent(route::walk(target, parent, prepare)?.as_fd());
        self.prepared.insert(parent);
        Ok(())
    }

    /// Makes a folder that we can fill, or merges with one.
    pub(super) fn make(&mut self, route: &mut Route<'_>, entry: &Entry) -> Attempt {
        let target = route.target;
        let (dir, name) = route.parent(&entry.path)?;
        let origin = match self.create(target, dir, entry) {
            Err(Errno::EXIST) => match Status::at(dir, name)? {
                old if old.is(EntryKind::Dir) && target.is_respelling(&entry.path, &old) => {
                    // What is in it still goes into the first.
                    self.prepared.insert(&entry.path);
                    return Err(clash(dir, &entry.path, old.id));
                }
                old if old.is(EntryKind::Dir) => self.merge(route, entry, &old)?,
                old if target.follows_old_links
                    && target.is_old_link_to_folder(dir, name, &old) =>
                {
                    let behind = Status::of(route.folder(&entry.path)?)?;
                    self.merge(route, entry, &behind)?
                }
                _ => {
                    target.make_way(dir, entry)?;
                    fs::unlinkat(dir, name, AtFlags::empty())?;
                    self.create(target, dir, entry)?
                }
            },
            outcome => outcome?,
        };
        self.prepared.insert(&entry.path);
        self.listed.push((entry.clone(), origin));
        Ok(())
    }

    fn create(&mut self, target: &Target, dir: BorrowedFd<'_>, entry: &Entry) -> Result<Origin> {
        let name = name::split(&entry.path).1;
        if self.is_umask_harmless && !target.metadata.inherits_acls() {
            fs::mkdirat(dir, name, Mode::from_raw_mode(UNFINISHED.into()))?;
        } else {
            self.is_umask_harmless = make_fillable(dir, name, UNFINISHED)?;
        }
        target.note_made(&entry.path, None);
        Ok(Origin::Made)
    }

    fn merge(&mut self, route: &mut Route<'_>, entry: &Entry, old: &Status) -> Attempt<Origin> {
        let target = route.target;
        let is_implied = self.implied.remove(&entry.path).is_some();
        let (origin, mode) = if is_implied || is_left_over(target, old) {
            let is_own = is_implied || self.prepared.contains(&entry.path);
            target.resumes.fetch_or(!is_own, Relaxed);
            (Origin::Made, old.mode)
        } else if target.existing == Existing::Skip {
            let is_locked = old.mode & OWNER_RIGHTS != OWNER_RIGHTS
                && old.owner.0 == target.metadata.owners.own_uid;
            let locked_mode = is_locked.then_some(old.mode);
            let origin = Origin::Kept { locked_mode, has_stored_time: old.mtime == entry.mtime };
            (origin, if is_locked { old.mode | OWNER_RIGHTS } else { old.mode })
        } else {
            // No more open to others than it will be at the end.
            (Origin::Merged, (old.mode | OWNER_RIGHTS) & (entry.mode | 0o7700))
        };
        if mode != old.mode {
            let by_name =
                route.parent(&entry.path).and_then(|(dir, name)| change_mode(dir, name, mode));
            let _may_be_anothers =
                by_name.or_else(|_| change_mode(route.folder(&entry.path)?, b".", mode));
        }
        // One that cannot be entered fails with what is to go in it.
        let _fails_again = route.folder(&entry.path).map(|it| target.metadata.note_parent(it));
        Ok(origin)
    }

    /// The stored paths of the folders that were made without their entries.
    pub(super) fn lacking_entries(&self) -> BTreeSet<Vec<u8>> {
        self.implied.values().filter(|stored| !stored.is_empty()).cloned().collect()
    }

    /// Gives each its metadata. `found` has entries for those that lacked them, by stored path.
    pub(super) fn finish(
        mut self,
        target: &Target,
        found: &HashMap<Vec<u8>, Entry>,
        reporter: &mut Reporter<'_>,
    ) {
        self.listed.sort_by(|a, b| a.0.path.cmp(&b.0.path));
        let mut all = Vec::new();
        for repeats in self.listed.chunk_by(|a, b| a.0.path == b.0.path) {
            let standing = repeats.iter().rfind(|it| it.0.replaces).unwrap_or(&repeats[0]);
            all.push((&standing.0.path, Some(&standing.0), repeats[0].1));
        }
        for (path, stored) in &self.implied {
            let entry = found.get(stored);
            if entry.is_none() && !path.is_empty() && reporter.report.may_have_missed_more {
                target.warn(path, "stays private: its own entry may be among those lost".into());
            } else {
                all.push((path, entry, Origin::Made));
            }
        }
        // Children come before their parents, which may become closed to us.
        all.sort_by(|a, b| b.0.cmp(a.0));
        let mut route = Route::new(target);
        for (path, entry, origin) in all {
            let path_or_dot = if path.is_empty() { b"." } else { &path[..] };
            if let Err(failure) = finish_one(&mut route, path, entry, origin)
                && let Some(notice) = failure.notice(target, path_or_dot)
            {
                reporter.notice(notice);
            }
        }
    }
}

fn is_left_over(target: &Target, folder: &Status) -> bool {
    is_unfinished(folder) && folder.owner.0 == target.metadata.owners.own_uid
}

fn finish_one(
    route: &mut Route<'_>,
    path: &[u8],
    entry: Option<&Entry>,
    origin: Origin,
) -> Attempt {
    if let Origin::Kept { locked_mode: None, has_stored_time: false } = origin {
        return Ok(());
    }
    let target = route.target;
    let (dir, name) =
        if path.is_empty() { (route.folder(path)?, &b"."[..]) } else { route.parent(path)? };
    let opened = match walk::open(dir, name, OFlags::DIRECTORY, false) {
        Ok(opened) => opened,
        // A later entry has taken its place.
        Err(_) if Status::at(dir, name).is_ok_and(|it| target.has_made(it.id)) => return Ok(()),
        Err(_) if matches!(origin, Origin::Kept { locked_mode: None, .. }) => return Ok(()),
        Err(cause) if !target.follows_old_links => return Err(Failure::from(cause)),
        Err(_) => walk::open(route.folder(path)?, b".", OFlags::DIRECTORY, false)?,
    };
    let (node, now, metadata) =
        (Node::Open(opened.as_fd()), Status::of(&opened)?, &target.metadata);
    match (origin, entry) {
        (Origin::Made, Some(entry)) => metadata.apply(node, &now, entry),
        (Origin::Merged, Some(entry)) => {
            metadata.hand_over(node, entry, metadata.prepare(node, &now, entry, true));
        }
        (Origin::Kept { locked_mode, has_stored_time }, Some(entry)) => {
            if has_stored_time && now.mtime != entry.mtime {
                let _may_be_anothers = set_mtime(node, entry);
            }
            if let Some(mode) = locked_mode.filter(|&mode| mode != now.mode) {
                set_mode(node, mode)?;
            }
        }
        (_, None) if is_unfinished(&now) => {
            // On a full disk, it stays private.
            set_mode(node, usual_mode(opened.as_fd()).unwrap_or(0) | OWNER_RIGHTS)?;
        }
        (_, None) => {}
    }
    Ok(())
}

/// What `mkdir` gives a folder in `dir`. Only trying tells, as a default ACL overrides the umask.
fn usual_mode(dir: BorrowedFd<'_>) -> Result<u16> {
    let (name, _step) = (format!(".hfa-{}-mode.tmp", std::process::id()), Step::begin());
    fs::mkdirat(dir, &name, Mode::from_raw_mode(0o777))?;
    let status = Status::at(dir, name.as_bytes());
    fs::unlinkat(dir, &name, AtFlags::REMOVEDIR)?;
    Ok(status?.mode)
}

/// Through a descriptor, which no symlink can redirect, unless the mode forbids opening one.
fn change_mode(dir: BorrowedFd<'_>, name: &[u8], mode: u16) -> Result<()> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match fs::openat(dir, name, flags, Mode::empty()) {
        Err(Errno::ACCESS) => set_mode(Node::Named(dir, name), mode),
        opened => set_mode(Node::Open(opened?.as_fd()), mode),
    }
}
