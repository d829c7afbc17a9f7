//! Where a mount has found one of its nodes.

use std::sync::Arc;

use fuser::Errno;

use super::tree::{Inode, MountedFolder, MountedNode, Tree};

/// A node, in a tree that knows it.
pub(super) struct Place {
    pub(super) tree: Arc<Tree>,
    /// The node's number within the tree.
    pub(super) inode: Inode,
    /// What the kernel's numbers are greater by than the tree's.
    pub(super) first_number: u64,
    /// Whether the kernel may keep what this tree says.
    pub(super) is_final: bool,
}

impl Place {
    pub(super) fn node(&self) -> Result<&MountedNode, Errno> {
        self.tree.node(self.inode).ok_or(Errno::ENOENT)
    }

    pub(super) fn folder(&self) -> Result<&MountedFolder, Errno> {
        self.tree.folder(self.inode).ok_or(Errno::ENOENT)
    }

    /// The kernel's number for a node of the tree.
    pub(super) fn number_of(&self, inode: Inode) -> u64 {
        self.first_number + inode.0
    }
}
