//! From stored names to names in the target folder.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name::{self, escape};
use crate::os;
use crate::read::Selected;
use crate::report::{Notice, Reporter};

/// The first entry to be given a path.
#[derive(Clone, Copy)]
struct PathClaim {
    /// The index in `Renamer::prefixes` of what was stripped from its name.
    prefix: u32,
    is_dir: bool,
}

/// Strips leading components, which can bring two stored names to one path.
#[derive(Default)]
pub(super) struct Renamer {
    strip: usize,
    key: RandomState,
    /// The claim on each path, keyed by hash as there may be millions. Empty if nothing is
    /// stripped.
    claims: HashMap<u64, PathClaim>,
    prefixes: Vec<Vec<u8>>,
}

impl Renamer {
    pub(super) fn new(strip: usize) -> Self {
        Self { strip, ..Self::default() }
    }

    /// Gives the wanted items the paths to restore them at, and drops those that have none.
    pub(super) fn rename(&mut self, selected: &mut Selected, reporter: &mut Reporter<'_>) {
        let is_first = selected.begins_entries();
        selected.wanted.retain(|&index| {
            let entry = &mut selected.catalog.items[index].entry;
            if self.strip == 0
                && name::is_plain(&entry.path)
                && check_possible(entry, &entry.path).is_ok()
            {
                return true;
            }
            match self.claim(entry) {
                Ok(Some(path)) => {
                    entry.path = path;
                    true
                }
                Ok(None) => false,
                Err(error) => {
                    if is_first {
                        reporter.notice(Notice::incomplete(error));
                    }
                    false
                }
            }
        });
    }

    /// Returns the path that the entry named `stored` is restored at. Returns `None` if stripping
    /// leaves nothing, or if another entry has claimed that path.
    pub(super) fn path_of(&self, stored: &[u8]) -> Result<Option<Vec<u8>>> {
        let (prefix, path) = self.split(stored)?;
        let claim = self.claims.get(&self.key.hash_one(&path));
        let is_its_own = claim.is_none_or(|claim| self.prefixes[claim.prefix as usize] == prefix);
        Ok((is_its_own && !path.is_empty()).then_some(path))
    }

    /// What was stripped from the name of the entry that is restored at `path`.
    pub(super) fn prefix_of(&self, path: &[u8]) -> &[u8] {
        let claim = self.claims.get(&self.key.hash_one(path));
        claim.map_or(&[], |claim| &self.prefixes[claim.prefix as usize])
    }

    /// Claims and returns the path to restore `entry` at, or `None` if stripping leaves nothing.
    pub(super) fn claim(&mut self, entry: &Entry) -> Result<Option<Vec<u8>>> {
        let (prefix, path) = self.split(&entry.path)?;
        if path.is_empty() {
            return Ok(None);
        }
        check_possible(entry, &path)?;
        if self.strip == 0 {
            return Ok(Some(path));
        }
        if self.prefixes.last() != Some(&prefix) {
            self.prefixes.push(prefix.clone());
        }
        let is_dir = entry.kind == EntryKind::Dir;
        let claim = PathClaim { prefix: self.prefixes.len() as u32 - 1, is_dir };
        let first = *self.claims.entry(self.key.hash_one(&path)).or_insert(claim);
        let first_prefix = &self.prefixes[first.prefix as usize];
        if *first_prefix == prefix || (is_dir && first.is_dir) {
            return Ok(Some(path));
        }
        let first = name::join(first_prefix, &path);
        let why = format!("collides with '{}', which came first and is kept", escape(&first));
        Err(Error::new(ErrorKind::Skipped, why).at(entry.path.clone()))
    }

    /// Splits a stored name into the stripped prefix and the rest, which is plain or empty. Fails
    /// if the name leads out of the target folder.
    fn split(&self, stored: &[u8]) -> Result<(Vec<u8>, Vec<u8>)> {
        if self.strip == 0 && name::is_plain(stored) {
            return Ok((Vec::new(), stored.to_vec()));
        }
        let parts: Vec<&[u8]> = name::components(stored).collect();
        if stored.starts_with(b"/") || stored.contains(&0) || parts.contains(&&b".."[..]) {
            let why = "refused: the name leads out of the target folder";
            return Err(Error::new(ErrorKind::Skipped, why).at(stored));
        }
        let (prefix, rest) = parts.split_at(self.strip.min(parts.len()));
        Ok((prefix.join(&b'/'), rest.join(&b'/')))
    }
}

/// Fails if this system cannot have `entry` at the plain `path`, whatever is on the disk.
fn check_possible(entry: &Entry, path: &[u8]) -> Result<()> {
    let is_ordinary = matches!(entry.kind, EntryKind::File | EntryKind::Dir | EntryKind::Hardlink);
    let message = match os::why_forbidden(path) {
        Some(why) => format!("not restored: {why}"),
        None if is_ordinary || os::RESTORES_SPECIAL_FILES => return Ok(()),
        None => {
            let kind = if entry.kind.is_device() { "device" } else { entry.kind.name() };
            format!("not restored: on this system, hfa makes no {kind}")
        }
    };
    Err(Error::new(ErrorKind::Skipped, message).at(entry.path.clone()))
}

/// Where the sound parts of a damaged file go.
pub(super) fn damaged(path: &[u8]) -> Vec<u8> {
    const SUFFIX: &[u8] = b".damaged";
    const LONGEST_NAME: usize = 255;
    let excess = (name::split(path).1.len() + SUFFIX.len()).saturating_sub(LONGEST_NAME);
    [&path[..path.len() - excess], SUFFIX].concat()
}
