//! What a mount shows, and the way from one of its inode numbers to a tree.

use std::sync::Arc;

use fuser::Errno;

use super::files::Files;
use super::nights::Nights;
use super::place::Place;
use super::tree::{Inode, MountedNode, Tree};
use super::view::View;

/// One archive, or a folder for each night.
pub(super) enum Shown {
    Archive(Arc<View>, Arc<Files>),
    Nights(Box<Nights>),
}

impl Shown {
    /// Finds a tree that is right about a node and about the names in it.
    pub(super) fn enter(&self, number: u64) -> Result<Place, Errno> {
        match self {
            Self::Archive(view, _) => {
                let (tree, is_final) = view.around(Inode(number))?;
                Ok(Place { tree, inode: Inode(number), first_number: 0, is_final })
            }
            Self::Nights(nights) => nights.enter(number),
        }
    }

    /// Finds a tree that can describe a node itself to the user `uid`. That may take less.
    pub(super) fn describe(&self, number: u64, uid: Option<u32>) -> Result<Place, Errno> {
        match self {
            Self::Archive(..) => self.enter(number),
            Self::Nights(nights) => nights.describe(number, uid),
        }
    }

    /// Whether a listing has only a guess at the status of a node.
    pub(super) fn is_listed_roughly(&self, place: &Place, node: &MountedNode) -> bool {
        let is_night = matches!(self, Self::Nights(_)) && place.first_number == 0;
        is_night || !place.is_final || Files::has_unknown_holes(&place.tree, node)
    }

    /// Whether no node at all can have an extended attribute.
    pub(super) fn lacks_xattrs(&self, place: &Place) -> bool {
        matches!(self, Self::Archive(..)) && place.is_final && !place.tree.has_xattrs
    }

    /// The content of the archive that has `place`.
    pub(super) fn files(&self, place: &Place) -> Result<Arc<Files>, Errno> {
        match self {
            Self::Archive(_, files) => Ok(Arc::clone(files)),
            Self::Nights(nights) => nights.files(place.first_number),
        }
    }

    /// The tree that the size of the file system is taken from.
    pub(super) fn totals(&self) -> Result<Arc<Tree>, Errno> {
        match self {
            Self::Archive(view, _) => view.whole().cloned(),
            Self::Nights(nights) => nights.enter(Inode::ROOT.0).map(|place| place.tree),
        }
    }

    /// Reports the damage that reading has worked around so far.
    pub(super) fn report_overcome_damage(&self) {
        match self {
            Self::Archive(_, files) => files.report_overcome_damage(),
            Self::Nights(nights) => nights.report_overcome_damage(),
        }
    }
}
