//! The names and the metadata of a mounted archive, at about 80 bytes for each file.

use std::collections::HashMap;
use std::sync::Arc;

use crate::entry::{EntryKind, Timestamp, Xattrs};
use crate::name;
use crate::read::EntryId;

/// An inode number. It follows from the archive alone, whatever was looked at first.
///
/// That of a folder is odd, and a hash of its path, as it may have no entry. Any other is even,
/// and says where its entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Inode(pub(super) u64);

impl Inode {
    pub(super) const ROOT: Self = Self(1);

    pub(super) fn of_entry(id: EntryId) -> Self {
        Self(id.number() << 1)
    }

    pub(super) fn entry_id(self) -> EntryId {
        EntryId::from_number(self.0 >> 1)
    }

    /// For the folder `name` in this one. It is short enough for a program that holds it in a float.
    pub(super) fn of_subfolder(self, name: &[u8]) -> Self {
        let hash = blake3::Hasher::new().update(&self.0.to_le_bytes()).update(name).finalize();
        Self(u64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at])) >> 11 | 1)
    }

    pub(super) fn is_folder(self) -> bool {
        self.0 % 2 == 1
    }
}

/// A place in [`Tree::text`]: the start, above the bits of the length.
#[derive(Clone, Copy, Default)]
pub(super) struct Text(pub(super) u64);

impl Text {
    /// Enough for the longest path of an archive.
    const LEN_BITS: u32 = 21;

    pub(super) fn append(bytes: &[u8], text: &mut Vec<u8>) -> Self {
        let start = text.len() as u64;
        text.extend_from_slice(bytes);
        Self(start << Self::LEN_BITS | bytes.len() as u64)
    }

    pub(super) fn of(self, text: &[u8]) -> &[u8] {
        &text[(self.0 >> Self::LEN_BITS) as usize..][..self.0 as usize % (1 << Self::LEN_BITS)]
    }
}

/// The metadata that many nodes have in common.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Shared {
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) xattrs: Xattrs,
}

/// A file, a folder, a symlink or a device, under any number of names.
#[derive(Clone)]
pub(super) struct MountedNode {
    pub(super) inode: Inode,
    pub(super) kind: EntryKind,
    pub(super) mode: u16,
    pub(super) links: u32,
    pub(super) mtime: Timestamp,
    pub(super) shared: Arc<Shared>,
    pub(super) size: u64,
    /// A file's bytes outside its holes, a device's number, or the [`Text`] of a symlink's target.
    pub(super) detail: u64,
    /// It is in [`Tree::large_files`], and `detail` takes no account of its holes.
    pub(super) has_pieces: bool,
}

/// A name in a folder.
#[derive(Clone, Copy)]
pub(super) struct Child {
    pub(super) name: Text,
    pub(super) inode: Inode,
}

/// A folder, with or without an entry.
pub(super) struct MountedFolder {
    pub(super) node: MountedNode,
    pub(super) has_entry: bool,
    /// Its index in [`Tree::folders`], which is less than this one's, except for the root.
    pub(super) parent: usize,
    pub(super) name: Text,
    /// In the archive's order, so that a program that takes them in turn decodes each segment once.
    pub(super) children: Vec<Child>,
    /// The indexes of the children by name. Empty if that is their order anyway.
    pub(super) by_name: Vec<u32>,
}

impl MountedFolder {
    /// An empty folder without an entry.
    pub(super) fn new(node: MountedNode, parent: usize, name: Text) -> Self {
        Self { node, has_entry: false, parent, name, children: Vec::new(), by_name: Vec::new() }
    }
}

/// What it takes to find the pieces of a file.
pub(super) struct MountedLargeFile {
    pub(super) stored_path: Vec<u8>,
    pub(super) is_dense: bool,
}

/// All that the kernel can ask about, but for content.
#[derive(Default)]
pub(super) struct Tree {
    /// The root comes first.
    pub(super) folders: Vec<MountedFolder>,
    pub(super) folder_indexes: HashMap<Inode, usize>,
    /// All but the folders, by inode number.
    pub(super) nodes: Vec<MountedNode>,
    pub(super) large_files: HashMap<Inode, MountedLargeFile>,
    /// The names and the targets of symlinks.
    pub(super) text: Vec<u8>,
    pub(super) has_xattrs: bool,
    /// The size of all files.
    pub(super) size: u64,
    /// The memory that the lengths of the lists do not tell of.
    pub(super) other_memory: usize,
}

impl Tree {
    /// Adds a folder, but not its name in its parent. Returns its index.
    pub(super) fn push_folder(&mut self, folder: MountedFolder) -> usize {
        let index = self.folders.len();
        self.folder_indexes.insert(folder.node.inode, index);
        self.folders.push(folder);
        index
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        let Self { folders, nodes, text, .. } = self;
        let names = (folders.len() + nodes.len()) * size_of::<Child>() + text.len();
        (2 * size_of_val(&folders[..]) + size_of_val(&nodes[..]) + names + self.other_memory) as u64
    }

    pub(super) fn folder(&self, inode: Inode) -> Option<&MountedFolder> {
        self.folder_indexes.get(&inode).map(|&index| &self.folders[index])
    }

    pub(super) fn node(&self, inode: Inode) -> Option<&MountedNode> {
        match inode.is_folder() {
            true => self.folder(inode).map(|folder| &folder.node),
            false => self.node_index(inode).map(|index| &self.nodes[index]),
        }
    }

    pub(super) fn node_index(&self, inode: Inode) -> Option<usize> {
        self.nodes.binary_search_by_key(&inode, |node| node.inode).ok()
    }

    pub(super) fn name(&self, child: &Child) -> &[u8] {
        child.name.of(&self.text)
    }

    pub(super) fn find(&self, folder: &MountedFolder, name: &[u8]) -> Option<Inode> {
        let MountedFolder { children, by_name, .. } = folder;
        let index = if by_name.is_empty() {
            children.binary_search_by_key(&name, |child| self.name(child)).ok()?
        } else {
            let name_at = |&index: &u32| self.name(&children[index as usize]);
            by_name[by_name.binary_search_by_key(&name, name_at).ok()?] as usize
        };
        Some(children[index].inode)
    }

    pub(super) fn symlink_target(&self, node: &MountedNode) -> Option<&[u8]> {
        (node.kind == EntryKind::Symlink).then(|| Text(node.detail).of(&self.text))
    }

    pub(super) fn folder_path(&self, folder: &MountedFolder) -> Vec<u8> {
        let upwards = std::iter::successors(Some(folder), |it| Some(&self.folders[it.parent]));
        let below_root = upwards.take_while(|it| it.node.inode != Inode::ROOT);
        let mut names = Vec::from_iter(below_root.map(|it| it.name.of(&self.text)));
        names.reverse();
        names.join(&b'/')
    }

    pub(super) fn child_path(&self, folder: &MountedFolder, child: &Child) -> Vec<u8> {
        name::join(&self.folder_path(folder), self.name(child))
    }

    /// The first name of a node. It takes a search, which is good enough for a message.
    pub(super) fn path(&self, inode: Inode) -> Vec<u8> {
        let path_in = |folder: &MountedFolder| {
            Some(self.child_path(folder, folder.children.iter().find(|it| it.inode == inode)?))
        };
        self.folders.iter().find_map(path_in).unwrap_or_default()
    }
}
