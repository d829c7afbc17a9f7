//! Which entry stands for a path that appears more than once (SPEC.md, "Repeated paths").
//!
//! Every command takes its answer from here. That needs a memory of all paths, and a lookup for
//! each entry would double the time of a listing. But a packed tree is sorted, and a path that
//! sorts after all before it must be new. Such paths are only appended to a backlog, which is
//! hashed when one comes out of order.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use crate::base::fields::{Fields, Put};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind};
use crate::name;
use crate::report::{Notice, Reporter, Severity};

/// Whether an entry gets its path, given the entries before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    First,
    Replaces,
    /// The entry adds nothing: it repeats a folder, or is a hard link to its own path.
    Restates,
    /// The earlier entry is kept, for this reason.
    PassedOver(&'static str),
}

impl Verdict {
    /// Whether the entry gets the path. A later entry may still replace it.
    pub(crate) fn stands(self) -> bool {
        matches!(self, Self::First | Self::Replaces)
    }
}

/// The backlog is hashed when it exceeds this many bytes, since the hashes may then be smaller.
const LONGEST_BACKLOG: usize = 32 << 20;

/// Remembers the paths seen so far, to decide which entry keeps a repeated path.
#[derive(Default)]
pub(crate) struct Standing {
    /// The greatest path so far, in the order of a sorted walk.
    greatest: Vec<u8>,
    /// Whether a path was not in its plain spelling, so that order no longer proves a path new.
    has_odd_paths: bool,
    /// For each path not yet in `tree`: whether it is a folder, how much it shares with the path
    /// before it, and the rest.
    backlog: Vec<u8>,
    /// The path before the backlog's first.
    backlog_start: Vec<u8>,
    tree: PathSet,
}

impl Standing {
    /// Decides whether the next entry gets its path. The entry is remembered only if `counts` is
    /// set.
    pub(crate) fn judge(&mut self, entry: &Entry, counts: bool) -> Verdict {
        let (path, is_dir) = (&entry.path, entry.kind == EntryKind::Dir);
        let shared = shared_len(path, &self.greatest);
        let new_components = memchr::memrchr(b'/', &path[..shared]).map_or(0, |slash| slash + 1);
        self.has_odd_paths |= !name::is_plain(&path[new_components..]);
        let rank = |path: &[u8]| path.get(shared).map(|&byte| (byte != b'/', byte));
        if self.has_odd_paths || rank(path) <= rank(&self.greatest) {
            self.hash_backlog();
            return self.tree.judge(entry, counts);
        }
        if counts {
            self.backlog.push(is_dir.into());
            self.backlog.put_varint(shared as u64);
            self.backlog.put_string(&path[shared..]);
            self.greatest.truncate(shared);
            self.greatest.extend_from_slice(&path[shared..]);
            if self.backlog.len() > LONGEST_BACKLOG {
                self.hash_backlog();
            }
        }
        Verdict::First
    }

    /// Hashes the paths of the backlog into `tree`, and empties the backlog.
    fn hash_backlog(&mut self) {
        let (mut fields, path) = (Fields::new(&self.backlog), &mut self.backlog_start);
        while let (Ok(is_dir), Ok(shared), Ok(rest)) =
            (fields.u8(), fields.varint(), fields.string())
        {
            path.truncate(shared as usize);
            path.extend_from_slice(rest);
            let hash = self.tree.locate(path);
            self.tree.insert(hash, is_dir == 1);
        }
        self.backlog.clear();
    }
}

fn shared_len(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let start = 8 * words.take_while(|(a, b)| a == b).count();
    start + a[start..].iter().zip(&b[start..]).take_while(|(a, b)| a == b).count()
}

/// A set of paths, stored as hashes. The key is random, so no archive can make two collide.
///
/// A path's hash is made from its folder's, so those of all folders above it come for free.
#[derive(Default)]
struct PathSet {
    key: RandomState,
    paths: HashSet<u64>,
    folders: HashMap<u64, FolderState>,
    /// The parent of the path last given to `locate`, and the hashes of it and the folders above.
    parent: Vec<u8>,
    lineage: Vec<u64>,
    is_lineage_filled: bool,
}

/// A path that is a folder, or that has entries beneath it, or both.
#[derive(Clone, Copy, Default)]
struct FolderState {
    stands: bool,
    is_filled: bool,
}

impl PathSet {
    fn judge(&mut self, entry: &Entry, counts: bool) -> Verdict {
        let (path, is_dir) = (name::canonical(&entry.path), entry.kind == EntryKind::Dir);
        let hash = self.locate(&path);
        let folder = || self.folders.get(&hash).copied().unwrap_or_default();
        let verdict = match entry.kind {
            _ if !self.paths.contains(&hash) => Verdict::First,
            _ if entry.replaces && !is_dir && folder().stands && folder().is_filled => {
                Verdict::PassedOver("cannot replace a folder that is not empty, which is kept")
            }
            _ if entry.replaces => Verdict::Replaces,
            EntryKind::Dir if folder().stands => Verdict::Restates,
            // That is how tar stores a file that it was given twice.
            EntryKind::Hardlink if name::canonical(&entry.target) == path => Verdict::Restates,
            _ => Verdict::PassedOver("collides with an earlier entry of this name, which is kept"),
        };
        if counts && verdict == Verdict::Replaces {
            self.folders.entry(hash).and_modify(|folder| folder.stands = false);
        }
        if counts && verdict.stands() {
            self.insert(hash, is_dir);
        }
        verdict
    }

    /// Returns the hash of `path`, and remembers the folders above it for [`Self::insert`].
    fn locate(&mut self, path: &[u8]) -> u64 {
        let (parent, name) = path.split_at(memchr::memrchr(b'/', path).map_or(0, |at| at + 1));
        let below = |lineage: &[u64], name: &[u8]| self.key.hash_one((lineage.last(), name));
        if parent != self.parent {
            let shared = &parent[..shared_len(parent, &self.parent)];
            self.lineage.truncate(memchr::memchr_iter(b'/', shared).count());
            for folder in parent.split_inclusive(|&byte| byte == b'/').skip(self.lineage.len()) {
                self.lineage.push(below(&self.lineage, &folder[..folder.len() - 1]));
            }
            parent.clone_into(&mut self.parent);
            self.is_lineage_filled = false;
        }
        below(&self.lineage, name)
    }

    /// Adds the path that was last given to [`Self::locate`].
    fn insert(&mut self, hash: u64, is_dir: bool) {
        /// Folders without an entry are remembered only this many levels up. A path may have
        /// 500,000.
        const MOST_IMPLIED: usize = 32;
        self.paths.insert(hash);
        if is_dir {
            self.folders.entry(hash).or_default().stands = true;
        }
        if !std::mem::replace(&mut self.is_lineage_filled, true) {
            for (distance, &above) in self.lineage.iter().rev().enumerate() {
                if distance < MOST_IMPLIED || self.folders.contains_key(&above) {
                    self.folders.entry(above).or_default().is_filled = true;
                }
            }
        }
    }
}

/// Notices about entries, held until the end of a pass. Beyond a memory limit they are only
/// counted.
pub(crate) struct DeferredNotices {
    pub(super) severity: Severity,
    named: Vec<(Vec<u8>, &'static str)>,
    room: usize,
    unnamed: u64,
}

impl Default for DeferredNotices {
    fn default() -> Self {
        Self { severity: Severity::Note, named: Vec::new(), room: 8 << 20, unnamed: 0 }
    }
}

impl DeferredNotices {
    pub(super) fn push(&mut self, path: &[u8], why: &'static str) {
        match self.room.checked_sub(path.len() + size_of::<(Vec<u8>, &str)>()) {
            Some(room) => {
                self.room = room;
                self.named.push((path.to_vec(), why));
            }
            None => self.unnamed += 1,
        }
    }

    pub(super) fn report(&mut self, reporter: &mut Reporter<'_>) {
        let named =
            self.named.drain(..).map(|(path, why)| Error::new(ErrorKind::Skipped, why).at(path));
        let more = Some(std::mem::take(&mut self.unnamed)).filter(|&more| more > 0);
        let more = more.map(|more| format!("and {more} more entries repeat a path"));
        for error in named.chain(more.map(|more| Error::new(ErrorKind::Skipped, more))) {
            reporter.notice(match self.severity {
                Severity::Note => Notice::note(error),
                _ => Notice::incomplete(error),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backlog_changes_no_verdict() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..500 {
            let mut path = || {
                let names = (0..rng.usize(1..4)).map(|_| rng.choice(["a", "a.b", "b"]).unwrap());
                names.collect::<Vec<_>>()
            };
            let mut paths: Vec<_> = (0..30).map(|_| path()).collect();
            paths[..round % 30].sort();
            let (mut standing, mut tree) = (Standing::default(), PathSet::default());
            for path in paths {
                let path = path.join(if rng.u8(..50) == 0 { "//" } else { "/" });
                let entry = if rng.bool() { Entry::dir(path) } else { Entry::file(path) };
                let (entry, counts) = (Entry { replaces: rng.bool(), ..entry }, rng.u8(..8) > 0);
                assert_eq!(standing.judge(&entry, counts), tree.judge(&entry, counts));
            }
        }
    }

    #[test]
    fn a_sorted_tree_is_never_hashed() {
        let mut standing = Standing::default();
        for path in ["a", "a/b", "a/b/c", "a/b.c", "a.d", "b"] {
            assert_eq!(standing.judge(&Entry::dir(path), true), Verdict::First);
        }
        assert!(standing.tree.paths.is_empty());
        assert_eq!(standing.judge(&Entry::dir("./a/b/"), true), Verdict::Restates);
    }
}
