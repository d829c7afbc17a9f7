//! The top folder of a mount of nights, which is made from their listing alone.

use std::sync::Arc;

use super::tree::{Child, Inode, MountedFolder, MountedNode, Shared, Text, Tree};
use crate::backups::Night;
use crate::entry::{EntryKind, Timestamp, Xattrs};
use crate::os;

const LATEST: Inode = Inode(2);

/// The name of the folder that shows `night`.
pub(super) fn folder_name(night: &Night) -> &str {
    night.name().strip_suffix(".hfa").unwrap_or(night.name())
}

/// Makes a tree with a folder of this `mode` for each of the `nights`, which come with the numbers
/// of their folders, the oldest first. Its link `latest` leads to the last.
pub(super) fn tree<'a>(nights: impl Iterator<Item = (&'a Night, Inode)>, mode: u16) -> Tree {
    let (uid, gid) = os::own_ids();
    let mut root = MountedNode {
        inode: Inode::ROOT,
        kind: EntryKind::Dir,
        mode: 0o755,
        links: 2,
        mtime: Timestamp::default(),
        shared: Arc::new(Shared { uid, gid, xattrs: Xattrs::default() }),
        size: 0,
        detail: 0,
        has_pieces: false,
    };
    let (mut tree, mut children) = (of_folder(root.clone()), Vec::new());
    for (night, inode) in nights {
        let name = Text::append(folder_name(night).as_bytes(), &mut tree.text);
        children.push(Child { name, inode });
        // A count of one link tells `find` that the number of subfolders is unknown.
        let node = MountedNode { inode, mode, links: 1, mtime: night.time(), ..root.clone() };
        tree.push_folder(MountedFolder::new(node, 0, name));
        tree.size = tree.size.saturating_add(night.archive_size());
        (root.mtime, root.links) = (night.time(), root.links + 1);
    }
    if let Some(&Child { name: target, .. }) = children.last() {
        tree.nodes.push(MountedNode {
            inode: LATEST,
            kind: EntryKind::Symlink,
            mode: 0o777,
            links: 1,
            size: target.of(&tree.text).len() as u64,
            detail: target.0,
            ..root.clone()
        });
        // The names stay sorted, since those of nights are dates.
        children.push(Child { name: Text::append(b"latest", &mut tree.text), inode: LATEST });
    }
    (tree.folders[0].node, tree.folders[0].children) = (root, children);
    tree
}

/// Makes a tree that has nothing but its top folder.
pub(super) fn of_folder(node: MountedNode) -> Tree {
    let mut tree = Tree::default();
    tree.push_folder(MountedFolder::new(node, 0, Text::default()));
    tree
}
