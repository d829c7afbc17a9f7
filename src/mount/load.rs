//! Reading catalogs into a tree: all of them, or only those that tell of one folder.

use super::builder::{Settings, TreeBuilder, check_node, check_path};
use super::tree::{Inode, Tree};
use crate::entry::EntryKind;
use crate::error::Result;
use crate::read::{Archive, EntryId, Near, Outline, Selector};
use crate::report::{Notice, Reporter};

/// A folder with more names gains little from an outline, and would take its memory twice.
const MOST_OUTLINED: usize = 100_000;

/// The tree of the entries that `selector` takes.
pub(super) fn whole(
    archive: &mut Archive,
    selector: Selector,
    settings: &Settings,
    reporter: &mut Reporter<'_>,
) -> Result<Tree> {
    let (mut builder, mut refusals) = (TreeBuilder::new(settings), Vec::new());
    archive.each_item(selector.needing_every_entry(), reporter, |id, item| {
        refusals.extend(builder.add(id, item).err());
        builder.check_memory()
    })?;
    refusals.into_iter().for_each(|why| reporter.notice(Notice::incomplete(why)));
    let targets = link_targets(archive, &mut builder)?;
    let may_be_lost = reporter.report.has_losses;
    Ok(builder.finish(&targets, may_be_lost, |why| reporter.notice(Notice::incomplete(why))))
}

/// What each hard link stands for. That may be an entry which has no name of its own in the tree.
fn link_targets(
    archive: &mut Archive,
    builder: &mut TreeBuilder<'_>,
) -> Result<Vec<Option<EntryId>>> {
    if builder.links.is_empty() {
        return Ok(Vec::new());
    }
    let tree = builder.tree();
    let links = Vec::from_iter(builder.links.iter().map(|link| (link.0, link.1.of(&tree.text))));
    let targets = archive.link_targets(&links)?;
    let is_absent = |&id: &EntryId| tree.node(Inode::of_entry(id)).is_none();
    let absent = Vec::from_iter(targets.iter().flatten().copied().filter(is_absent));
    if !absent.is_empty() {
        // Any damage was reported when these catalogs were first read.
        archive.each_item(Selector::ids(absent), &mut Reporter::new(&mut ()), |id, item| {
            check_node(&item.entry).is_ok().then(|| builder.add_node(id, item));
            builder.check_memory()
        })?;
    }
    Ok(targets)
}

/// A tree in which the folder `path` has its right metadata and names. Nothing if only the whole
/// tree can tell, or once it `is_needless`.
pub(super) fn one_folder(
    outline: &Outline,
    path: &[u8],
    settings: &Settings,
    is_needless: impl Fn() -> bool,
) -> Option<Tree> {
    let (mut builder, mut count) = (TreeBuilder::new(settings), 0);
    let is_complete = outline.near(path, |near| {
        match near {
            Near::Entry(_, item) if item.entry.kind == EntryKind::Hardlink => return false,
            // The whole tree reports what is refused.
            Near::Entry(id, item) => drop(builder.add(id, &item)),
            Near::Beneath(path) if check_path(&path).is_err() => return false,
            Near::Beneath(path) => drop(builder.enter(crate::name::split(&path).0)),
        }
        count += 1;
        count < MOST_OUTLINED && builder.check_memory().is_ok() && !is_needless()
    });
    is_complete.then(|| builder.finish(&[], false, drop))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::entry::Entry;
    use crate::mount::tree::MountedFolder;
    use crate::read::{Repeats, Selection};
    use crate::{WriteOptions, Writer};

    fn describe(tree: &Tree, MountedFolder { node, children, .. }: &MountedFolder) -> String {
        let children = Vec::from_iter(children.iter().map(|it| (tree.name(it), it.inode)));
        format!("{:?}", (node.inode, node.mode, node.mtime, node.links, children))
    }

    #[test]
    fn an_outline_of_a_folder_agrees_with_the_whole_tree() {
        let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
        let mut add = |entry| writer.add(entry).unwrap();
        add(Entry::symlink("taken", "a"));
        for folder in ["a/b/c", "a/b.c", "a", "taken", "z/implied", "a/b"] {
            let count = if folder.len() > 4 { 9000 } else { 3 };
            (0..count).for_each(|it| add(Entry::file(format!("{folder}/{it}"))));
        }
        add(Entry::dir("a/b").with_mode(0o700));
        add(Entry::hardlink("linked/name", "a/0"));
        let archive = &mut Archive::from_source(writer.finish().unwrap()).unwrap();
        let settings = Settings::new(&crate::Mount::new("m"), archive).unwrap();
        let selector = archive.selector(&Selection::new(), Repeats::LatestOnly).unwrap();
        let tree = whole(archive, selector, &settings, &mut Reporter::new(&mut ())).unwrap();
        let outline = archive.outline(2).unwrap().unwrap();
        for path in ["", "a", "a/b", "a/b/c", "a/b.c", "z", "z/implied"].map(str::as_bytes) {
            let inode = crate::name::components(path).fold(Inode::ROOT, Inode::of_subfolder);
            let outlined = one_folder(&outline, path, &settings, || false).unwrap();
            let both = [&outlined, &tree].map(|it| describe(it, it.folder(inode).unwrap()));
            assert!(both[0] == both[1], "{}", path.escape_ascii());
            assert!(outlined.nodes.len() <= outlined.folder(inode).unwrap().children.len());
        }
        assert!(one_folder(&outline, b"linked", &settings, || false).is_none());
    }
}
