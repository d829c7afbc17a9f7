//! Making folders, or merging with those that are there, before anything goes in them.
//!
//! What is on disk beforehand has to be dealt with in the archive's order, by the caller's thread.
//! But in a folder that this run made there is nothing else, and all its folders start alike, so
//! there it does not matter who makes one, or when: that is left to the workers.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Existing;
use super::failure::Attempt;
use super::finishing::{OWNER_RIGHTS, Origin, Unfinished, finish_all};
use super::leftovers::is_left_over;
use super::obstacle::{self, Remedy, clash};
use super::target::{Target, UNFINISHED};
use super::target_cursor::{self, TargetCursor, make_unless_there};
use crate::entry::{Entry, EntryKind};
use crate::name::{self, NameSet};
use crate::os::{Errno, Folder, Node, Result, Status, bytes_of};
use crate::report::Reporter;

/// The longest path that is remembered for a folder without an entry. A deeper folder stays
/// private. Remembering all half a million folders of a hostile path would take quadratic memory.
const LONGEST_IMPLIED: usize = 8 << 10;

/// Tracks the folders that a run makes or merges with, until they get their metadata.
#[derive(Default)]
pub(super) struct Folders {
    /// The paths that entries can be made in.
    prepared: NameSet,
    /// The prepared path that was asked for last, which saves a lookup.
    last_parent: Vec<u8>,
    /// The folders that this run has made, or has left to a worker to make.
    fresh: NameSet,
    /// The symlinks that were left to a worker, and so may not be in the way yet.
    delegated_links: NameSet,
    /// The folders whose failure has been reported.
    pub(super) failed: NameSet,
    /// The folders made for a child, whose own entry has not been seen. Maps path to stored path.
    implied: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The folders whose entries have been seen.
    listed: Vec<(Entry, Origin)>,
    /// Whether a new folder came out with all its owner's rights, which shows that the umask allows
    /// them.
    is_umask_harmless: bool,
}

/// Opens the target folder, and says whether it had to be made.
pub(super) fn open_target(path: &Path) -> io::Result<(Arc<Folder>, bool)> {
    let is_new = match Folder::open(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            make_with_parents(&path.components().collect::<PathBuf>(), UNFINISHED)?
        }
        outcome => return Ok((outcome?, false)),
    };
    Ok((Folder::open(path)?, is_new))
}

fn make_with_parents(path: &Path, mode: u16) -> Result<bool> {
    let make = || make_fillable(Folder::current(), bytes_of(path), mode);
    let outcome = match (make(), path.parent()) {
        (Err(Errno::NOENT), Some(parent)) => make_with_parents(parent, 0o777).and_then(|_| make()),
        (outcome, _) => outcome,
    };
    if outcome == Err(Errno::EXIST) { Ok(false) } else { outcome.map(|_| true) }
}

/// Makes a folder, and adds any owner's rights that the umask took away. Returns true if it took
/// none.
fn make_fillable(dir: &Folder, name: &[u8], mode: u16) -> Result<bool> {
    dir.make_folder(name, mode)?;
    let mode = dir.status(name)?.mode;
    let is_fillable = mode & OWNER_RIGHTS == OWNER_RIGHTS;
    if !is_fillable {
        let _shows_when_it_is_filled = change_mode(dir, name, mode | OWNER_RIGHTS);
    }
    Ok(is_fillable)
}

impl Folders {
    /// Starts with the target folder. If it `is_new`, or a stopped run made it, it counts as made
    /// by this run, and gets the metadata of `root` at the end.
    pub(super) fn begin(&mut self, target: &Target, is_new: bool, root: Option<Entry>) {
        target.metadata.note_parent(&target.base);
        self.prepared.insert(b"");
        if is_new {
            self.fresh.insert(b"");
        }
        let is_left =
            !is_new && Status::of(&*target.base).is_ok_and(|status| is_left_over(target, &status));
        target.resumes.fetch_or(is_left, Relaxed);
        if is_new || is_left {
            match root {
                Some(root) => self.listed.push((root, Origin::Made)),
                None => drop(self.implied.insert(Vec::new(), Vec::new())),
            }
        }
    }

    /// Gives the target folder the metadata of `root` at the end, although it was there before.
    pub(super) fn merge_target(&mut self, root: Entry) {
        self.listed.push((root, Origin::Merged));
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
        if parent == self.last_parent || self.prepared.contains(parent) {
            parent.clone_into(&mut self.last_parent);
            return Ok(());
        }
        let prepare = |dir: &Folder, path: &[u8]| {
            let (name, is_remembered) = (name::split(path).1, path.len() <= LONGEST_IMPLIED);
            match path {
                _ if !is_remembered => {}
                _ if self.fresh.contains(path) => return make_unless_there(dir, name).map(drop),
                _ if self.prepared.contains(path) || self.implied.contains_key(path) => {
                    return Ok(());
                }
                _ if self.delegated_links.contains(path) => return Err(Errno::LOOP),
                _ => {}
            }
            let is_ours = match dir.status(name) {
                Err(Errno::NOENT) => {
                    let mode = if is_remembered { UNFINISHED } else { OWNER_RIGHTS };
                    match make_fillable(dir, name, mode) {
                        // Another process has just made it.
                        Err(Errno::EXIST) => false,
                        outcome => {
                            self.is_umask_harmless = outcome?;
                            is_remembered && self.fresh.insert(path)
                        }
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
        target.metadata.note_parent(&target_cursor::walk(target, parent, prepare)?);
        self.prepared.insert(parent);
        Ok(())
    }

    /// Leaves making a folder or a symlink to a worker if that is safe, and returns whether it did.
    /// The entry's path must not clash with another.
    pub(super) fn delegate(&mut self, target: &Target, entry: &Entry) -> bool {
        let path = &entry.path;
        if !matches!(entry.kind, EntryKind::Dir | EntryKind::Symlink)
            || !self.is_mkdir_enough(target)
            || path.len() > LONGEST_IMPLIED
            || !self.fresh.contains(name::split(path).0)
            || self.implied.contains_key(path)
        {
            return false;
        }
        if entry.kind == EntryKind::Symlink {
            target.claim_link(name::split(path).1, &entry.target);
            self.delegated_links.insert(path);
        } else {
            self.fresh.insert(path);
            self.prepared.insert(path);
            self.listed.push((entry.clone(), Origin::Made));
        }
        true
    }

    fn is_mkdir_enough(&self, target: &Target) -> bool {
        self.is_umask_harmless && !target.metadata.inherits_acls()
    }

    /// Makes a folder that we can fill, or merges with one.
    pub(super) fn make(&mut self, cursor: &mut TargetCursor<'_>, entry: &Entry) -> Attempt {
        let target = cursor.target;
        let (dir, name) = cursor.make_parent(&entry.path)?;
        let origin = match self.create(target, dir, entry) {
            Err(Errno::EXIST) => match obstacle::make_way(target, dir, entry) {
                Ok(Some(Remedy::Merge)) => {
                    let old = dir.status_behind(name)?;
                    self.merge(cursor, entry, &old)?
                }
                Ok(remedy) => {
                    if remedy.is_some() {
                        dir.remove_file(name)?;
                    }
                    self.create(target, dir, entry)?
                }
                Err(failure) => {
                    // If another spelling of the folder is there, its content still goes into that.
                    if dir.status(name).is_ok_and(|old| old.is(EntryKind::Dir)) {
                        self.prepared.insert(&entry.path);
                    }
                    return Err(failure);
                }
            },
            outcome => outcome?,
        };
        self.prepared.insert(&entry.path);
        self.listed.push((entry.clone(), origin));
        Ok(())
    }

    fn create(&mut self, target: &Target, dir: &Folder, entry: &Entry) -> Result<Origin> {
        let name = name::split(&entry.path).1;
        if self.is_mkdir_enough(target) {
            dir.make_folder(name, UNFINISHED)?;
        } else {
            self.is_umask_harmless = make_fillable(dir, name, UNFINISHED)?;
        }
        target.note_made(&entry.path, None);
        self.fresh.insert(&entry.path);
        Ok(Origin::Made)
    }

    fn merge(
        &mut self,
        cursor: &mut TargetCursor<'_>,
        entry: &Entry,
        old: &Status,
    ) -> Attempt<Origin> {
        let target = cursor.target;
        let is_implied = self.implied.remove(&entry.path).is_some();
        // A run may have been killed halfway through finishing it, but then not its parent.
        let is_in_left_over = target.resumes.load(Relaxed)
            && old.owner.0 == target.metadata.owners.own_uid
            && is_left_over(target, &Status::of(cursor.parent(&entry.path)?.0)?);
        let (origin, mode) = if is_implied || is_left_over(target, old) || is_in_left_over {
            let is_own = is_implied || self.prepared.contains(&entry.path);
            target.resumes.fetch_or(!is_own, Relaxed);
            (Origin::Made, old.mode | OWNER_RIGHTS)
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
                cursor.parent(&entry.path).and_then(|(dir, name)| change_mode(dir, name, mode));
            let _may_be_anothers =
                by_name.or_else(|_| change_mode(cursor.folder(&entry.path)?, b".", mode));
        }
        // If the folder cannot be entered, each entry that is to go in it reports that.
        if let Ok(dir) = cursor.folder(&entry.path) {
            target.metadata.note_parent(dir);
        }
        Ok(origin)
    }

    /// The stored paths of the folders that were made without their entries.
    pub(super) fn lacking_entries(&self) -> BTreeSet<Vec<u8>> {
        self.implied.values().filter(|stored| !stored.is_empty()).cloned().collect()
    }

    /// Gives each folder its metadata. `found` has entries for the implied folders, by stored path.
    pub(super) fn finish(
        mut self,
        target: &Arc<Target>,
        found: &HashMap<Vec<u8>, Entry>,
        has_run_through: bool,
        reporter: &mut Reporter<'_>,
    ) {
        self.listed.sort_by(|a, b| a.0.path.cmp(&b.0.path));
        let mut all = Vec::new();
        for (entry, origin) in self.listed {
            match all.last_mut().filter(|last: &&mut Unfinished| last.path == entry.path) {
                Some(earlier) if entry.replaces => earlier.entry = Some(entry),
                Some(_) => {}
                None => {
                    all.push(Unfinished { path: entry.path.clone(), entry: Some(entry), origin })
                }
            }
        }
        for (path, stored) in &self.implied {
            let entry = found.get(stored);
            if entry.is_none() && !path.is_empty() && reporter.report.may_have_missed_more {
                target.warn(path, "stays private: its own entry may be among those lost".into());
            } else {
                all.push(Unfinished {
                    path: path.clone(),
                    entry: entry.cloned(),
                    origin: Origin::Made,
                });
            }
        }
        for (path, failure) in finish_all(target, all) {
            // A run that has failed as a whole may not have got to it.
            if has_run_through
                && !self.failed.contains(&path)
                && let Some(notice) =
                    failure.notice(target, if path.is_empty() { b"." } else { &path })
            {
                reporter.notice(notice);
            }
        }
    }
}

/// Makes a folder that was left to a worker. It may already have been made for one of its children.
pub(super) fn make_delegated(cursor: &mut TargetCursor<'_>, entry: &Entry) -> Attempt {
    let target = cursor.target;
    let (dir, name) = cursor.make_parent(&entry.path)?;
    if !make_unless_there(dir, name)?
        && let old = dir.status(name)?
        && !old.is(EntryKind::Dir)
    {
        return Err(clash(dir, &entry.path, old.id));
    }
    target.note_made(&entry.path, None);
    Ok(())
}

/// Sets a folder's mode through a descriptor, which no symlink can redirect. Uses the name only if
/// the current mode forbids opening the folder.
fn change_mode(dir: &Folder, name: &[u8], mode: u16) -> Result<()> {
    match dir.open_folder(name, false) {
        Err(Errno::ACCESS) => Node::Named(dir, name).set_mode(mode),
        opened => Node::of(&opened?).set_mode(mode),
    }
}
