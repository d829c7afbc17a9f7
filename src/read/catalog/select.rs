//! Which entries an operation is about.

use std::collections::{BTreeSet, HashMap};

use globset::{Glob, GlobBuilder, GlobSet};

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::format::index::Row;
use crate::name;
use crate::pattern::{Excludes, as_text};
use crate::report::{Notice, Reporter};

/// Some of an archive's entries. With no path, it is all of them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Selection {
    pub(crate) paths: Vec<Vec<u8>>,
    pub(crate) excludes: Vec<Vec<u8>>,
}

impl Selection {
    /// Every entry, until a path is added.
    pub fn new() -> Self {
        Self::default()
    }

    /// Selects the entry of this name and everything beneath it. `./a`, `/a` and `a/` mean `a`.
    ///
    /// If there is none, the path is tried as a glob, in which `*` also matches `/`. A path that
    /// matches nothing is reported with [`ErrorKind::NoMatch`].
    pub fn path(mut self, path: impl Into<Vec<u8>>) -> Self {
        self.paths.push(path.into());
        self
    }

    /// Leaves out what this gitignore pattern matches.
    pub fn exclude(mut self, pattern: impl Into<Vec<u8>>) -> Self {
        self.excludes.push(pattern.into());
        self
    }
}

/// Tells an entry from any other of the same path, and orders them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId {
    pub(in crate::read) origin: u64,
    pub(in crate::read) index: usize,
}

struct Wanted {
    typed: Vec<u8>,
    name: Vec<u8>,
    /// It could be a glob, and no entry of that very name is known.
    is_glob: bool,
    has_matched: bool,
}

#[derive(Default)]
pub(crate) struct Selector {
    paths: Vec<Wanted>,
    by_name: HashMap<Vec<u8>, usize>,
    longest_name: usize,
    globs: GlobSet,
    /// The index in `paths` of each glob.
    glob_owners: Vec<usize>,
    excludes: Option<Excludes>,
    /// For a path that appears more than once, the entry that counts.
    pub(in crate::read) latest: HashMap<Vec<u8>, EntryId>,
    /// If set, these entries and no others.
    positions: Option<BTreeSet<EntryId>>,
}

impl Selector {
    pub(in crate::read) fn new(selection: &Selection) -> Result<Self> {
        // An unset variable in a script must not select everything.
        if selection.paths.iter().any(Vec::is_empty) {
            return Err(Error::new(ErrorKind::NoMatch, "an empty path matches no entry"));
        }
        let mut selector = Self::names(selection.paths.iter().map(Vec::as_slice));
        let mut globs = GlobSet::builder();
        for (index, wanted) in selector.paths.iter_mut().enumerate() {
            for glob in as_globs(&wanted.name).into_iter().flatten() {
                globs.add(glob);
                selector.glob_owners.push(index);
                wanted.is_glob = true;
            }
        }
        selector.globs = globs.build().map_err(|error| Error::invalid(error.to_string()))?;
        if !selection.excludes.is_empty() {
            selector.excludes = Some(Excludes::new(&selection.excludes)?);
        }
        Ok(selector)
    }

    /// These names and what is beneath them, with no globs.
    pub(in crate::read) fn names<'a>(paths: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut selector = Self::default();
        for typed in paths {
            let name = name::normalize(typed);
            if !selector.by_name.contains_key(&name) {
                selector.by_name.insert(name.clone(), selector.paths.len());
                selector.longest_name = selector.longest_name.max(name.len());
                let typed = typed.to_vec();
                selector.paths.push(Wanted { typed, name, is_glob: false, has_matched: false });
            }
        }
        selector
    }

    pub(crate) fn ids(positions: impl IntoIterator<Item = EntryId>) -> Self {
        Self { positions: Some(positions.into_iter().collect()), ..Self::default() }
    }

    pub(in crate::read) fn takes_every_path(&self) -> bool {
        self.paths.is_empty() && self.positions.is_none()
    }

    /// The names that are globs unless an entry has them.
    pub(in crate::read) fn possible_globs(&self) -> impl Iterator<Item = &[u8]> {
        self.paths.iter().filter(|wanted| wanted.is_glob).map(|wanted| &wanted.name[..])
    }

    /// Whether `entry` is named or beneath what is named, which rules out those globs.
    pub(in crate::read) fn match_names(&mut self, entry: &Entry) -> bool {
        let normal = (!name::is_plain(&entry.path)).then(|| name::normalize(&entry.path));
        let lineage = name::lineage(normal.as_ref().unwrap_or(&entry.path));
        let mut is_named = false;
        for name in
            [&[][..]].into_iter().chain(lineage).take_while(|it| it.len() <= self.longest_name)
        {
            if let Some(&index) = self.by_name.get(name) {
                let wanted = &mut self.paths[index];
                (wanted.has_matched, wanted.is_glob, is_named) = (true, false, true);
            }
        }
        is_named
    }

    pub(in crate::read) fn may_want(&self, row: &Row) -> bool {
        if let Some(positions) = &self.positions {
            let range = [row.start, row.catalog + 1].map(|origin| EntryId { origin, index: 0 });
            return positions.range(range[0]..range[1]).next().is_some();
        }
        // The bounds of a row say nothing about names that must be normalized to match.
        let is_abnormal = !name::is_plain(&row.least) || !name::is_plain(&row.greatest);
        self.paths.is_empty()
            || is_abnormal
            || self.paths.iter().any(|it| row.may_hold(it.prefix()))
    }

    /// The indexes of the selected items.
    pub(in crate::read) fn select(&mut self, origin: u64, catalog: &Catalog) -> Vec<usize> {
        let items = 0..catalog.items.len();
        items
            .filter(|&index| self.wants(EntryId { origin, index }, &catalog.items[index].entry))
            .collect()
    }

    fn wants(&mut self, position: EntryId, entry: &Entry) -> bool {
        if let Some(positions) = &self.positions {
            return positions.contains(&position);
        }
        let is_dir = entry.kind == EntryKind::Dir;
        (self.paths.is_empty() || self.match_names(entry) | self.match_globs(entry))
            && self.latest.get(&entry.path).is_none_or(|&latest| position >= latest)
            && !self.excludes.as_ref().is_some_and(|excludes| excludes.covers(&entry.path, is_dir))
    }

    fn match_globs(&mut self, entry: &Entry) -> bool {
        let mut is_matched = false;
        if !self.globs.is_empty() {
            for glob in self.globs.matches(&*as_text(&entry.path)) {
                let wanted = &mut self.paths[self.glob_owners[glob]];
                wanted.has_matched |= wanted.is_glob;
                is_matched |= wanted.is_glob;
            }
        }
        is_matched
    }

    pub(in crate::read) fn report_unmatched(&mut self, reporter: &mut Reporter<'_>) {
        for wanted in self.paths.drain(..).filter(|it| !it.has_matched && !it.is_everything()) {
            let error = Error::new(ErrorKind::NoMatch, "matches no entry of the archive");
            reporter.notice(Notice::failed(error.at(wanted.typed)));
        }
    }
}

const GLOB_CHARACTERS: &[u8] = b"*?[{\\";

impl Wanted {
    /// What every path that it matches starts with.
    fn prefix(&self) -> &[u8] {
        let end = self.name.iter().position(|byte| self.is_glob && GLOB_CHARACTERS.contains(byte));
        &self.name[..end.unwrap_or(self.name.len())]
    }

    fn is_everything(&self) -> bool {
        self.name.is_empty()
    }
}

/// Globs for what `name` matches and for all beneath that, if it can be read as one.
fn as_globs(name: &[u8]) -> Option<[Glob; 2]> {
    name.iter().find(|byte| GLOB_CHARACTERS.contains(byte))?;
    let (text, glob) = (as_text(name), |text: &str| GlobBuilder::new(text).build().ok());
    Some([glob(&text)?, glob(&format!("{text}/**"))?])
}
