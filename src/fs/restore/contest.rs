//! Finding the entries whose names may collide on the target, so that no race decides between them.

use crate::entry::{Entry, EntryKind};
use crate::name::NameSet;

/// Every name so far, as a file system that ignores case would see it.
#[derive(Default)]
pub(super) struct Contests(NameSet);

impl Contests {
    /// Takes in the entries of one unit, and says whether they must be restored one by one, after
    /// all earlier ones.
    pub(super) fn needs_order<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a Entry> + Clone,
    ) -> bool {
        let is_new: Vec<bool> =
            entries.clone().map(|it| self.0.insert(&folded(&it.path))).collect();
        if !is_new.contains(&false) {
            return false;
        }
        // One worker writes a unit's files in order, so among those there is no race.
        let mut own_files = NameSet::default();
        entries.zip(is_new).any(|(entry, is_new)| match entry.kind {
            EntryKind::File if is_new => !own_files.insert(&folded(&entry.path)),
            EntryKind::File => entry.replaces || !own_files.contains(&folded(&entry.path)),
            EntryKind::Hardlink => true,
            _ => !is_new,
        })
    }
}

fn folded(path: &[u8]) -> Vec<u8> {
    match str::from_utf8(path) {
        Ok(text) if !text.is_ascii() => text.to_lowercase().into(),
        _ => path.to_ascii_lowercase(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rival_files_within_one_unit_are_left_to_a_worker() {
        let needs_order = |entries: &[Entry]| {
            let mut contests = Contests::default();
            assert!(!contests.needs_order([Entry::file("Élan")].iter()));
            contests.needs_order(entries.iter())
        };
        let (file, rival) = (|| Entry::file("a"), || Entry::file("A"));
        assert!(!needs_order(&[file(), Entry::hardlink("b", "a")]));
        assert!(!needs_order(&[file(), Entry::dir("d"), rival()]));

        assert!(needs_order(&[Entry::file("élan")]));
        assert!(needs_order(&[file(), Entry::symlink("A", "b")]));
        assert!(needs_order(&[Entry::dir("a"), rival()]));
        assert!(needs_order(&[file(), Entry { replaces: true, ..file() }]));
        assert!(needs_order(&[file(), Entry::hardlink("b", "a"), rival()]));
    }
}
