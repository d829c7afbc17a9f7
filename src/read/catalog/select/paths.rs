//! Matching stored paths against those that the user typed.

use std::collections::HashMap;
use std::sync::OnceLock;

use globset::{Glob, GlobBuilder, GlobSet};

use crate::error::{Error, ErrorKind, Result};
use crate::format::index::Row;
use crate::name::{self, escape};
use crate::pattern::as_text;
use crate::report::{Notice, Reporter};

const GLOB_CHARACTERS: &[u8] = b"*?[{\\";
/// The most stored paths that are suggested for a typed path that matches nothing.
const MOST_SUGGESTIONS: usize = 3;

/// The ways to read a typed path, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Interpretation {
    Exact,
    /// With its escapes undone, as for a name that was copied from a listing.
    Unescaped,
    Glob,
}

/// One typed path.
#[derive(Clone)]
struct TypedPath {
    typed: Vec<u8>,
    name: Vec<u8>,
    unescaped: Option<Vec<u8>>,
    /// The loosest interpretation that is still allowed. A match rules out all looser ones.
    loosest: Interpretation,
    has_matched: bool,
    /// The first few stored paths that end with this one, and the count of all that do.
    suggestions: (Vec<Vec<u8>>, usize),
}

/// The typed paths. Each selects an entry and all beneath it. An empty set selects everything.
#[derive(Clone, Default)]
pub(crate) struct Paths {
    wanted: Vec<TypedPath>,
    unmatched: usize,
    /// For each name, the indexes in `wanted` of the paths that mean it, and by which
    /// interpretation.
    by_name: HashMap<Vec<u8>, Vec<(usize, Interpretation)>>,
    longest_name: usize,
    globs: GlobSet,
    /// The index in `wanted` of each glob.
    glob_owners: Vec<usize>,
    /// Every matching path starts with one of these. They are sorted, and none starts with another.
    prefixes: OnceLock<Vec<Vec<u8>>>,
}

impl Paths {
    /// Takes each path as an exact name, with no escapes or globs.
    pub(super) fn literal<'a>(paths: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut all = Self::default();
        for (index, typed) in paths.into_iter().enumerate() {
            let name = name::normalize(typed);
            all.add_name(name.clone(), index, Interpretation::Exact);
            all.unmatched += usize::from(!name.is_empty());
            all.wanted.push(TypedPath {
                typed: typed.to_vec(),
                has_matched: name.is_empty(),
                name,
                unescaped: None,
                loosest: Interpretation::Exact,
                suggestions: Default::default(),
            });
        }
        all
    }

    /// Takes each path as an exact name, or else as an escaped name, or else as a glob.
    pub(super) fn typed(paths: &[Vec<u8>]) -> Result<Self> {
        let (mut all, mut globs) =
            (Self::literal(paths.iter().map(Vec::as_slice)), GlobSet::builder());
        for index in 0..all.wanted.len() {
            if let Some(unescaped) = name::unescape(&all.wanted[index].name) {
                all.add_name(unescaped.clone(), index, Interpretation::Unescaped);
                all.wanted[index].unescaped = Some(unescaped);
                all.wanted[index].loosest = Interpretation::Unescaped;
            }
            for glob in as_globs(&all.wanted[index].name).into_iter().flatten() {
                globs.add(glob);
                all.glob_owners.push(index);
                all.wanted[index].loosest = Interpretation::Glob;
            }
        }
        all.globs = globs.build().map_err(|error| Error::invalid(error.to_string()))?;
        Ok(all)
    }

    fn add_name(&mut self, name: Vec<u8>, index: usize, reading: Interpretation) {
        self.longest_name = self.longest_name.max(name.len());
        self.by_name.entry(name).or_default().push((index, reading));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    pub(super) fn has_unmatched(&self) -> bool {
        self.unmatched > 0
    }

    /// The names whose presence in the archive decides how a path is read.
    pub(crate) fn deciding_names(&self) -> impl Iterator<Item = &[u8]> {
        let open = self.wanted.iter().filter(|wanted| wanted.loosest != Interpretation::Exact);
        open.flat_map(|wanted| [&wanted.name].into_iter().chain(&wanted.unescaped))
            .map(Vec::as_slice)
    }

    /// Notes that the archive holds `path`, which may rule out looser interpretations.
    pub(crate) fn settle(&mut self, path: &[u8]) {
        self.prefixes.take();
        self.each_naming(path, |_| {});
    }

    pub(super) fn matches(&mut self, path: &[u8]) -> bool {
        let mut is_matched = self.is_empty();
        if !is_matched {
            self.each_matching(path, |_| is_matched = true);
        }
        is_matched
    }

    /// Visits the index of each typed path that selects `path`, perhaps more than once.
    pub(crate) fn each_matching(&mut self, path: &[u8], mut visit: impl FnMut(usize)) {
        self.each_naming(path, &mut visit);
        if self.globs.is_empty() {
            return;
        }
        for glob in self.globs.matches(&*as_text(path)) {
            let index = self.glob_owners[glob];
            if self.wanted[index].accepts(Interpretation::Glob, &mut self.unmatched) {
                visit(index);
            }
        }
    }

    /// Visits the index of each typed path that names `path` or a folder above it, ignoring globs.
    fn each_naming(&mut self, path: &[u8], mut visit: impl FnMut(usize)) {
        let normal = (!name::is_plain(path)).then(|| name::normalize(path));
        let lineage = [&[][..]].into_iter().chain(name::lineage(normal.as_deref().unwrap_or(path)));
        for name in lineage.take_while(|name| name.len() <= self.longest_name) {
            for &(index, reading) in self.by_name.get(name).into_iter().flatten() {
                if self.wanted[index].accepts(reading, &mut self.unmatched) {
                    visit(index);
                }
            }
        }
    }

    /// Whether `path` itself was typed, and not a folder above it or a glob.
    pub(crate) fn is_typed(&self, path: &[u8]) -> bool {
        self.by_name.contains_key(path)
    }

    pub(super) fn may_be_in(&self, row: &Row) -> bool {
        // The bounds of a row say nothing about names that must be normalized to match.
        if self.is_empty() || !name::is_plain(&row.least) || !name::is_plain(&row.greatest) {
            return true;
        }
        let prefixes = self.prefixes.get_or_init(|| {
            let mut prefixes: Vec<_> =
                self.wanted.iter().map(|wanted| wanted.prefix().to_vec()).collect();
            prefixes.sort_unstable();
            prefixes.dedup_by(|later, earlier| later.starts_with(earlier));
            prefixes
        });
        let next = prefixes.partition_point(|prefix| *prefix < row.least);
        prefixes[next.saturating_sub(1)..].iter().take(2).any(|prefix| row.may_hold(prefix))
    }

    /// Remembers `path` as a suggestion for each typed path that it ends with.
    pub(super) fn note_if_meant(&mut self, path: &[u8]) {
        if !self.has_unmatched() {
            return;
        }
        let endings = memchr::memrchr_iter(b'/', path).map(|slash| &path[slash + 1..]);
        for ending in endings.take_while(|ending| ending.len() <= self.longest_name) {
            for &(index, _) in self.by_name.get(ending).into_iter().flatten() {
                let (paths, count) = &mut self.wanted[index].suggestions;
                // A large file comes once for each piece.
                if paths.last().is_none_or(|last| last != path) {
                    if *count < MOST_SUGGESTIONS {
                        paths.push(path.to_vec());
                    }
                    *count += 1;
                }
            }
        }
    }

    pub(super) fn report_unmatched(&mut self, reporter: &mut Reporter<'_>) {
        for wanted in std::mem::take(self).wanted.into_iter().filter(|wanted| !wanted.has_matched) {
            let (paths, count) = wanted.suggestions;
            let mut meant: Vec<_> =
                paths.iter().map(|path| format!("'{}'", escape(path))).collect();
            if count > paths.len() {
                meant.push("another that ends so".into());
            }
            let mut message = String::from("matches no entry of the archive");
            if !meant.is_empty() {
                message += &format!("; did you mean {}?", meant.join(" or "));
            }
            let error = Error::new(ErrorKind::NoMatch, message);
            reporter.notice(Notice::failed(error.at(wanted.typed)));
        }
    }
}

impl TypedPath {
    /// Records a match under `reading` and returns `true`, unless a better reading has matched.
    fn accepts(&mut self, reading: Interpretation, unmatched: &mut usize) -> bool {
        if reading <= self.loosest {
            *unmatched -= usize::from(!self.has_matched);
            (self.loosest, self.has_matched) = (reading, true);
        }
        reading == self.loosest
    }

    /// The prefix that every matching path starts with.
    fn prefix(&self) -> &[u8] {
        match (self.loosest, &self.unescaped) {
            (Interpretation::Exact, _) => &self.name,
            (Interpretation::Unescaped, Some(unescaped)) if self.has_matched => unescaped,
            _ => self.name.split(|byte| GLOB_CHARACTERS.contains(byte)).next().unwrap_or_default(),
        }
    }
}

/// Reads `name` as a glob, if it is one. Returns it, and a glob for everything beneath its matches.
fn as_globs(name: &[u8]) -> Option<[Glob; 2]> {
    if !name.iter().any(|byte| GLOB_CHARACTERS.contains(byte)) {
        return None;
    }
    let (text, glob) = (as_text(name), |text: &str| GlobBuilder::new(text).build().ok());
    Some([glob(&text)?, glob(&format!("{text}/**"))?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_among_prefixes_finds_what_trying_each_would() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut name = || (0..rng.usize(1..5)).map(|_| rng.u8(b'a'..b'd')).collect::<Vec<_>>();
        for _ in 0..3000 {
            let (typed, mut bounds) = ([name(), name(), name(), name()], [name(), name()]);
            bounds.sort();
            let [least, greatest] = bounds;
            let row = Row { start: 0, catalog: 0, replaces: false, least, greatest };
            let paths = Paths::literal(typed.iter().map(Vec::as_slice));
            assert_eq!(paths.may_be_in(&row), typed.iter().any(|prefix| row.may_hold(prefix)));
        }
    }
}
