//! Names that may clash on the target: the same path twice, or two that differ only in case.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::base::prehashed::Prehashed;
use crate::entry::{Entry, EntryKind};
use crate::name::NameSet;
use crate::os::Folder;

/// Finds clashes by remembering every path so far, as a file system that ignores case would see it.
#[derive(Default)]
pub(super) struct ClashFinder {
    key: RandomState,
    /// Maps the hash of a case-folded path to the CRC of its first spelling.
    spellings: HashMap<u64, u32, Prehashed>,
}

/// In which order the entries of a catalog must be made, so that no race decides a clash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Order {
    Any,
    /// Its files clash only with each other, so one worker can write them in turn.
    FilesInTurn,
    /// One by one, after all earlier entries.
    Strict,
}

impl ClashFinder {
    /// Records a catalog's entries, and returns the order that they must be made in. Calls
    /// `respelled` with each path that differs only in case from an earlier one.
    pub(super) fn add<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a Entry> + Clone,
        mut respelled: impl FnMut(&[u8]),
    ) -> Order {
        let mut is_new = Vec::new();
        for Entry { path, .. } in entries.clone() {
            let (count, spelling) = (self.spellings.len(), crc32fast::hash(path));
            let hash = self.key.hash_one(caseless(path));
            if *self.spellings.entry(hash).or_insert(spelling) != spelling {
                respelled(path);
            }
            is_new.push(self.spellings.len() > count);
        }
        if !is_new.contains(&false) {
            return Order::Any;
        }
        let mut own_files = NameSet::default();
        let is_strict = entries.zip(is_new).any(|(entry, is_new)| match entry.kind {
            EntryKind::File if is_new => !own_files.insert(&caseless(&entry.path)),
            EntryKind::File => entry.replaces || !own_files.contains(&caseless(&entry.path)),
            EntryKind::Hardlink => true,
            _ => !is_new,
        });
        if is_strict { Order::Strict } else { Order::FilesInTurn }
    }
}

pub(super) fn caseless(path: &[u8]) -> Vec<u8> {
    match str::from_utf8(path) {
        Ok(text) if !text.is_ascii() => text.to_uppercase().to_lowercase().into(),
        _ => path.to_ascii_lowercase(),
    }
}

/// `name` in another case, unless it has no letters.
pub(super) fn in_other_case(name: &[u8]) -> Option<Vec<u8>> {
    let (upper, lower) = match str::from_utf8(name) {
        Ok(text) if !name.iter().any(u8::is_ascii_alphabetic) => {
            (text.to_uppercase().into(), text.to_lowercase().into())
        }
        _ => (name.to_ascii_uppercase(), name.to_ascii_lowercase()),
    };
    [upper, lower].into_iter().find(|other| other != name)
}

/// Whether `dir` treats its entry `name` and the spelling `other` as the same name. Inode numbers
/// cannot tell: a FUSE file system may give each spelling its own.
pub(super) fn ignores_case(dir: &Folder, name: &[u8], other: &[u8]) -> bool {
    let spellings = || listing(dir).filter(|(listed, _)| [name, other].contains(&&**listed));
    dir.status(other).is_ok() && spellings().nth(1).is_none()
}

/// The names in `dir` and their inode numbers, as far as they can be read.
pub(super) fn listing(dir: &Folder) -> impl Iterator<Item = (Box<[u8]>, u64)> {
    dir.entries().into_iter().flatten().map_while(Result::ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_that_clash_within_one_catalog_are_left_to_a_worker() {
        let order = |entries: &[Entry]| {
            let mut finder = ClashFinder::default();
            assert_eq!(finder.add([Entry::file("Élan")].iter(), |_| {}), Order::Any);
            finder.add(entries.iter(), |_| {})
        };
        let (file, rival) = (|| Entry::file("a"), || Entry::file("A"));
        assert_eq!(order(&[file(), Entry::hardlink("b", "a")]), Order::Any);
        assert_eq!(order(&[file(), Entry::dir("d"), rival()]), Order::FilesInTurn);

        assert_eq!(order(&[Entry::file("élan")]), Order::Strict);
        assert_eq!(order(&[file(), Entry::symlink("A", "b")]), Order::Strict);
        assert_eq!(order(&[Entry::dir("a"), rival()]), Order::Strict);
        assert_eq!(order(&[file(), Entry { replaces: true, ..file() }]), Order::Strict);
        assert_eq!(order(&[file(), Entry::hardlink("b", "a"), rival()]), Order::Strict);
    }

    #[test]
    fn only_later_spellings_are_told_of() {
        let (entries, mut told) = (["a", "A", "a", "b"].map(Entry::file), Vec::new());
        ClashFinder::default().add(entries.iter(), |path| told.push(path.to_vec()));
        assert_eq!(told, [b"A"]);
    }
}
