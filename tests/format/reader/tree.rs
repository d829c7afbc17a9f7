//! Section 4, "Paths and links" and "Repeated paths": what the entries come to.

use std::collections::BTreeMap;

use super::entry::{Entry, Kind};

/// What must be the same for two paths to be equal.
fn components(path: &[u8]) -> Vec<&[u8]> {
    let root = path.starts_with(b"/").then_some(path);
    let names = path.split(|&byte| byte == b'/').filter(|it| !matches!(*it, b"" | b"."));
    root.into_iter().chain(names).collect()
}

/// The indexes of the entries that stand at the end, in order.
pub fn standing(entries: &[Entry]) -> Vec<usize> {
    let mut tree: BTreeMap<Vec<&[u8]>, usize> = BTreeMap::new();
    for (index, entry) in entries.iter().enumerate() {
        let path = components(&entry.path);
        let is_full =
            || tree.range(path.clone()..).nth(1).is_some_and(|it| it.0.starts_with(&path));
        let stands = tree.get(&path).is_none_or(|&earlier| {
            let is_full_folder = entries[earlier].kind == Kind::Folder && is_full();
            entry.replaces && (entry.kind == Kind::Folder || !is_full_folder)
        });
        if stands {
            tree.insert(path, index);
        }
    }
    let mut indexes: Vec<usize> = tree.into_values().collect();
    indexes.sort_unstable();
    indexes
}

/// The entry at `index`, or if that is a hard link, the one that it is another name for.
pub fn behind(entries: &[Entry], index: usize) -> Option<usize> {
    let Entry { kind: Kind::HardLink, target: Some(target), .. } = &entries[index] else {
        return Some(index);
    };
    let named =
        entries[..index].iter().rposition(|it| components(&it.path) == components(target))?;
    behind(entries, named).filter(|&it| entries[it].kind != Kind::Folder)
}
