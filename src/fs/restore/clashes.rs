//! Names that may clash on the target: the same path twice, or two spellings of it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use unicode_normalization::UnicodeNormalization;

use crate::base::prehashed::Prehashed;
use crate::entry::{Entry, EntryKind};
use crate::name::NameSet;
use crate::os::Folder;

/// A difference between two names that some file systems ignore.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Variation {
    Case,
    /// An accented letter is one character in one name, and several in the other. macOS ignores it.
    UnicodeForm,
}

impl Variation {
    pub(super) const ALL: [Self; 2] = [Self::Case, Self::UnicodeForm];

    /// Another spelling of `name` that differs in this way, if it has one.
    pub(super) fn respell(self, name: &[u8]) -> Option<Vec<u8>> {
        let spellings: [Vec<u8>; 2] = match (self, str::from_utf8(name)) {
            (Self::Case, Ok(text)) if !name.iter().any(u8::is_ascii_alphabetic) => {
                [text.to_uppercase(), text.to_lowercase()].map(Vec::from)
            }
            (Self::Case, _) => [name.to_ascii_uppercase(), name.to_ascii_lowercase()],
            (Self::UnicodeForm, Ok(text)) => {
                [String::from_iter(text.nfd()), String::from_iter(text.nfc())].map(Vec::from)
            }
            (Self::UnicodeForm, Err(_)) => return None,
        };
        spellings.into_iter().find(|other| other != name)
    }
}

/// Finds clashes by remembering every path so far, as a file system that ignores every
/// [`Variation`] would see it.
#[derive(Default)]
pub(super) struct ClashFinder {
    key: RandomState,
    /// Maps the hash of a case-folded path to the CRC of its first spelling.
    spellings: HashMap<u64, u32, Prehashed>,
    /// Maps the hash of a [`folded`] path to the CRC of its first case-folded spelling. Paths in
    /// ASCII have one form, and are left out.
    forms: HashMap<u64, u32, Prehashed>,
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
    /// `respelled` with each path that is another spelling of an earlier one.
    pub(super) fn add<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a Entry> + Clone,
        mut respelled: impl FnMut(&[u8], Variation),
    ) -> Order {
        let mut is_new = Vec::new();
        for Entry { path, .. } in entries.clone() {
            let (count, spelling) = (self.spellings.len(), crc32fast::hash(path));
            let in_one_case = caseless(path);
            if *self.spellings.entry(self.key.hash_one(&in_one_case)).or_insert(spelling)
                != spelling
            {
                respelled(path, Variation::Case);
            }
            let has_other_form = !path.is_ascii() && {
                let form = crc32fast::hash(&in_one_case);
                *self.forms.entry(self.key.hash_one(folded(path))).or_insert(form) != form
            };
            if has_other_form {
                respelled(path, Variation::UnicodeForm);
            }
            is_new.push(self.spellings.len() > count && !has_other_form);
        }
        if !is_new.contains(&false) {
            return Order::Any;
        }
        let mut own_files = NameSet::default();
        let is_strict = entries.zip(is_new).any(|(entry, is_new)| match entry.kind {
            EntryKind::File if is_new => !own_files.insert(&folded(&entry.path)),
            EntryKind::File => entry.replaces || !own_files.contains(&folded(&entry.path)),
            EntryKind::Hardlink => true,
            _ => !is_new,
        });
        if is_strict { Order::Strict } else { Order::FilesInTurn }
    }
}

fn caseless(path: &[u8]) -> Vec<u8> {
    match str::from_utf8(path) {
        Ok(text) if !text.is_ascii() => text.to_uppercase().to_lowercase().into(),
        _ => path.to_ascii_lowercase(),
    }
}

/// The spelling that `path` shares with all that differ from it only by a [`Variation`].
pub(super) fn folded(path: &[u8]) -> Vec<u8> {
    let in_one_case = caseless(path);
    match str::from_utf8(&in_one_case) {
        Ok(text) if !text.is_ascii() => String::from_iter(text.nfd()).into(),
        _ => in_one_case,
    }
}

/// Whether `dir` treats its entry `name` and the spelling `other` as the same name. Inode numbers
/// cannot tell: a FUSE file system may give each spelling its own.
pub(super) fn is_same_name(dir: &Folder, name: &[u8], other: &[u8], variation: Variation) -> bool {
    // Where only case is ignored, the other form may be there under a name in another case.
    let key =
        |name: &[u8]| if variation == Variation::Case { name.to_vec() } else { caseless(name) };
    let keys = [key(name), key(other)];
    let spellings = || listing(dir).filter(|(listed, _)| keys.contains(&key(listed)));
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
            assert_eq!(finder.add([Entry::file("Élan")].iter(), |_, _| {}), Order::Any);
            finder.add(entries.iter(), |_, _| {})
        };
        let (file, rival) = (|| Entry::file("a"), || Entry::file("A"));
        assert_eq!(order(&[file(), Entry::hardlink("b", "a")]), Order::Any);
        assert_eq!(order(&[file(), Entry::dir("d"), rival()]), Order::FilesInTurn);

        assert_eq!(order(&[Entry::file("ä"), Entry::file("a\u{308}")]), Order::FilesInTurn);

        assert_eq!(order(&[Entry::file("élan")]), Order::Strict);
        assert_eq!(order(&[Entry::file("E\u{301}lan")]), Order::Strict);
        assert_eq!(order(&[file(), Entry::symlink("A", "b")]), Order::Strict);
        assert_eq!(order(&[Entry::dir("a"), rival()]), Order::Strict);
        assert_eq!(order(&[file(), Entry { replaces: true, ..file() }]), Order::Strict);
        assert_eq!(order(&[file(), Entry::hardlink("b", "a"), rival()]), Order::Strict);
    }

    #[test]
    fn only_later_spellings_are_told_of() {
        let entries = ["a", "A", "a", "b", "é", "e\u{301}", "É", "e", "é"].map(Entry::file);
        let mut told = Vec::new();
        ClashFinder::default().add(entries.iter(), |path, how| told.push((path.to_vec(), how)));
        let expected =
            [("A", Variation::Case), ("e\u{301}", Variation::UnicodeForm), ("É", Variation::Case)];
        assert_eq!(told, expected.map(|(path, how)| (Vec::from(path), how)));
    }

    #[test]
    fn a_name_is_respelled_only_in_the_way_that_is_asked() {
        let (composed, decomposed) = ("café".as_bytes(), "cafe\u{301}".as_bytes());
        assert_eq!(Variation::UnicodeForm.respell(composed).unwrap(), decomposed);
        assert_eq!(Variation::UnicodeForm.respell(decomposed).unwrap(), composed);
        assert_eq!(Variation::Case.respell(composed).unwrap(), "CAFé".as_bytes());
        assert_eq!(Variation::UnicodeForm.respell(b"cafe"), None);
        assert_eq!(Variation::Case.respell(b"1.2"), None);
        assert_eq!(folded("CAFÉ".as_bytes()), folded(decomposed));
    }
}
