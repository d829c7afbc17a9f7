//! What git would ignore: by `.gitignore` files and `.git/info/exclude`, unless it is tracked.
//!
//! Where a rule cannot be read or understood, more is packed and never less. The user's own
//! `core.excludesFile` is not read, as an archive must not depend on who makes it.

use std::path::Path;
use std::sync::Arc;

use super::git_index;
use super::rule_file::read_start;
use crate::name::{self, NameSet};
use crate::os::{self, Errno, Folder, bytes_of};
use crate::pattern::Excludes;

pub(super) const GITIGNORE: &[u8] = b".gitignore";
pub(super) const GIT: &[u8] = b".git";
const LONGEST_RULES: u64 = 16 << 20;
const LONGEST_INDEX: u64 = 1 << 30;

/// What git's files in one folder say: its `.gitignore`, and its `.git` if it has one.
#[derive(Default)]
pub(super) struct GitFiles {
    rules: Option<Excludes>,
    repository: Option<Repository>,
}

/// What a `.git` says about the tree that it is at the top of.
struct Repository {
    rules: Option<Excludes>,
    /// The tracked paths, or `None` if the index cannot be read or understood.
    tracked: Option<NameSet>,
}

impl GitFiles {
    /// Reads git's files in `dir`. A name for which `may_have` is false is not looked for.
    pub(super) fn read(dir: &Folder, may_have: impl Fn(&[u8]) -> bool) -> Self {
        let has_repository = may_have(GIT) && dir.status(GIT).is_ok();
        Self {
            rules: may_have(GITIGNORE).then(|| read_rules(dir, GITIGNORE, false)).flatten(),
            repository: has_repository.then(|| Repository::read(dir)),
        }
    }
}

impl Repository {
    fn read(dir: &Folder) -> Self {
        // Submodules and work trees have a file that names their folder, which may name a second.
        let follow = |from: &[u8], file: &[u8], label: &[u8]| {
            let text = read_start(dir, &name::join(from, file), 4096, true)?;
            let path = text.strip_prefix(label)?.trim_ascii();
            Some(if path.starts_with(b"/") { path.to_vec() } else { name::join(from, path) })
        };
        let own = follow(b"", GIT, b"gitdir:").unwrap_or(GIT.into());
        let common = follow(&own, b"commondir", b"").unwrap_or(own.clone());
        let read =
            |file: &str| read_start(dir, &name::join(&own, file.as_bytes()), LONGEST_INDEX, true);
        let tracked = match dir.status_behind(&name::join(&own, b"index")) {
            Err(Errno::NOENT | Errno::NOTDIR) => Some(NameSet::default()),
            _ => read("index").and_then(|index| git_index::tracked(&index, read)),
        };
        Self { rules: read_rules(dir, &name::join(&common, b"info/exclude"), true), tracked }
    }
}

fn read_rules(dir: &Folder, path: &[u8], follows_links: bool) -> Option<Excludes> {
    Excludes::from_gitignore(&read_start(dir, path, LONGEST_RULES, follows_links)?).ok()
}

/// The rules in force within one folder. Rules from above a root match absolute paths on disk, here
/// called places, so stored names are turned into those. The `usize` in `rules` and `tracked` is
/// the length of the start of a place that names the folder they come from.
#[derive(Clone, Default)]
pub(super) struct Gitignores {
    /// The place of the root, and the length of its stored name.
    root: Arc<(Vec<u8>, usize)>,
    /// The sets of rules, from the weakest to the strongest.
    rules: Vec<Arc<(usize, Excludes)>>,
    tracked: Option<Arc<(usize, NameSet)>>,
    reach: Reach,
}

/// How far the rules apply in a folder.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Reach {
    /// The rules decide what is ignored.
    #[default]
    ByRules,
    /// Everything untracked is ignored: the folder itself is, and is entered only for tracked
    /// files.
    Everything,
    /// Nothing is ignored: the folder is part of a `.git`, or the tracked files are unknown.
    Nothing,
}

impl Gitignores {
    /// Returns the rules from above the folder at `path`, which is stored as `stored`: those from
    /// the top of its repository down, and at least those of `least_levels` folders above it. A
    /// folder that was asked for by name is packed even if they ignore it, and then none applies.
    pub(super) fn around(path: &Path, stored: &[u8], least_levels: usize) -> Self {
        let place = path.canonicalize().unwrap_or_default();
        let none =
            Self { root: Arc::new((os::slashed(&place).into(), stored.len())), ..Self::default() };
        let above = Vec::from_iter(place.ancestors().skip(1));
        let levels = levels_in_repository(&place).max(least_levels).min(above.len());
        let mut inner = above[..levels].iter().rev().skip(1).copied().chain([&*place]);
        let descend = |outer: Self, folder: &&Path| {
            let files = Folder::open(folder).map(|dir| GitFiles::read(&dir, |_| true));
            let rules = outer.enter_place(&os::slashed(folder), files.unwrap_or_default());
            (!rules.rules_out(&os::slashed(inner.next()?), true)).then_some(rules)
        };
        above[..levels].iter().rev().try_fold(none.clone(), descend).unwrap_or(none)
    }

    /// Returns the rules within the subfolder stored as `path`, which holds `files`.
    pub(super) fn enter(&self, path: &[u8], files: GitFiles) -> Self {
        self.enter_place(&self.place(path), files)
    }

    fn enter_place(&self, place: &[u8], files: GitFiles) -> Self {
        let (mut inner, start) = (self.clone(), name::join(place, b"").len());
        if name::split(place).1 == GIT {
            inner.reach = Reach::Nothing;
        } else if let Some(Repository { rules, tracked }) = files.repository {
            inner.rules = Vec::from_iter(rules.map(|rules| Arc::new((start, rules))));
            inner.reach = if tracked.is_some() { Reach::ByRules } else { Reach::Nothing };
            inner.tracked = tracked.map(|tracked| Arc::new((start, tracked)));
        } else if self.rules_out(place, true) && self.tracks(place) {
            inner.reach = Reach::Everything;
        }
        inner.rules.extend(files.rules.map(|rules| Arc::new((start, rules))));
        inner
    }

    /// Whether git would ignore the entry of this folder that is stored as `path`.
    pub(super) fn ignores(&self, path: &[u8], is_dir: bool) -> bool {
        let place = self.place(path);
        self.rules_out(&place, is_dir) && !self.tracks(&place)
    }

    fn place(&self, path: &[u8]) -> Vec<u8> {
        let (root, stored_len) = &*self.root;
        match &path[*stored_len..] {
            [] => root.clone(),
            [b'/', below @ ..] | below => name::join(root, below),
        }
    }

    fn rules_out(&self, place: &[u8], is_dir: bool) -> bool {
        let verdict = |rules: &Arc<(usize, Excludes)>| rules.1.verdict(&place[rules.0..], is_dir);
        match self.reach {
            _ if name::split(place).1 == GIT => false,
            Reach::ByRules => self.rules.iter().rev().find_map(verdict) == Some(true),
            reach => reach == Reach::Everything,
        }
    }

    fn tracks(&self, place: &[u8]) -> bool {
        self.tracked.as_ref().is_some_and(|tracked| tracked.1.contains(&place[tracked.0..]))
    }
}

/// How many folders above `place` belong to its repository. As git does, the search ends with the
/// file system, and does not trust a stranger's `.git`, as there could be one in /tmp.
fn levels_in_repository(place: &Path) -> usize {
    let status = |path: &Path| Folder::current().status(bytes_of(path)).ok();
    let Some(own) = status(place) else { return 0 };
    let trusted = [own.owner.0, os::own_ids().0];
    let is_on_same_device =
        |folder: &&Path| status(folder).is_some_and(|found| found.id.0 == own.id.0);
    let folders = place.ancestors().take_while(is_on_same_device);
    let top = folders
        .enumerate()
        .find_map(|(levels, folder)| Some((levels, status(&folder.join(".git"))?)));
    top.filter(|(_, git)| trusted.contains(&git.owner.0)).map_or(0, |(levels, _)| levels)
}
