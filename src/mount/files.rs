//! The content and the holes of the mounted files.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fuser::{Errno, ReplyData};

use super::notices::Notices;
use super::tree::{Inode, MountedNode, Tree};
use crate::base::cache::{Cache, lock};
use crate::base::memory::MIB;
use crate::entry::Entry;
use crate::error::{Error, ErrorKind};
use crate::read::{Contents, FileReader};
use crate::report::Notice;

/// The holes of a large file are in the catalogs of all its pieces, and at a URL each of those is
/// a request. After this long the file counts as having none, which only makes copies less sparse.
const PATIENCE: Duration = Duration::from_secs(2);
/// How many large files keep what has been learned of the places of their pieces.
const READERS: u64 = 256;

type Holes = Arc<[Range<u64>]>;

/// Reads files, and reports each one that fails once.
pub(super) struct Files {
    contents: Arc<Contents>,
    readers: Cache<Inode, FileReader>,
    holes: Cache<Inode, Holes>,
    reported: Mutex<HashSet<(Inode, ErrorKind)>>,
    notices: Notices,
}

impl Drop for Files {
    fn drop(&mut self) {
        self.report_overcome_damage();
    }
}

impl Files {
    pub(super) fn new(contents: Arc<Contents>, notices: Notices) -> Self {
        let (readers, holes) = (Cache::new(READERS), Cache::new(16 * MIB));
        Self { contents, readers, holes, reported: Mutex::default(), notices }
    }

    /// Reports all damage that reading has worked around so far, in the archive and its bases.
    pub(super) fn report_overcome_damage(&self) {
        for damage in self.contents.overcome_damage() {
            self.notices.send(Notice::damaged(damage));
        }
    }

    /// Sends all of `range` that the file has. To the kernel, less would mean that it ends there.
    pub(super) fn read(
        &self,
        tree: &Tree,
        node: &MountedNode,
        range: Range<u64>,
        reply: ReplyData,
    ) {
        let mut unsent = Some(reply);
        let send = |bytes: &[u8]| unsent.take().into_iter().for_each(|reply| reply.data(bytes));
        if let Err(error) = self.reader(tree, node).and_then(|reader| reader.lend(range, send)) {
            self.report(tree, node.inode, error);
            unsent.into_iter().for_each(|reply| reply.error(Errno::EIO));
        }
    }

    /// Whether it takes the catalogs of all its pieces to tell how much data a file has.
    pub(super) fn has_unknown_holes(tree: &Tree, node: &MountedNode) -> bool {
        node.has_pieces && tree.large_files.get(&node.inode).is_some_and(|file| !file.is_dense)
    }

    /// The bytes outside the holes of a file that [has unknown ones](Self::has_unknown_holes).
    pub(super) fn data_len(&self, tree: &Tree, node: &MountedNode) -> u64 {
        let holes = self.holes(tree, node);
        holes.iter().fold(node.detail, |len, hole| len.saturating_sub(hole.end - hole.start))
    }

    /// The first place from `from` on that is in a hole, or that is in none. The end counts as one.
    pub(super) fn seek(
        &self,
        tree: &Tree,
        node: &MountedNode,
        from: u64,
        to_hole: bool,
    ) -> Option<u64> {
        let may_have_holes = node.detail < node.size || Self::has_unknown_holes(tree, node);
        let holes = if may_have_holes { self.holes(tree, node) } else { Holes::default() };
        let next = holes.get(holes.partition_point(|hole| hole.end <= from));
        if to_hole {
            return (from < node.size).then(|| next.map_or(node.size, |it| it.start.max(from)));
        }
        let data = next.filter(|hole| hole.start <= from).map_or(from, |hole| hole.end);
        (data < node.size).then_some(data)
    }

    fn holes(&self, tree: &Tree, node: &MountedNode) -> Holes {
        let find = || {
            let holes = Holes::from(self.reader(tree, node)?.holes(PATIENCE)?.unwrap_or_default());
            let memory = 256 + size_of_val(&*holes) as u64;
            Ok::<_, Error>((holes, memory))
        };
        // What cannot be read counts as data, and the read of that data then fails.
        self.holes.get(&node.inode, find).unwrap_or_default()
    }

    fn reader(&self, tree: &Tree, node: &MountedNode) -> Result<FileReader, Error> {
        let open = |path: &[u8]| {
            let entry = Entry { size: node.size, has_pieces: node.has_pieces, ..Entry::file(path) };
            self.contents.open(node.inode.entry_id(), entry)
        };
        match node.has_pieces.then(|| tree.large_files.get(&node.inode)).flatten() {
            Some(file) => self.readers.get(&node.inode, || Ok((open(&file.stored_path), 1))),
            None => Ok(open(b"")),
        }
    }

    fn report(&self, tree: &Tree, inode: Inode, error: Error) {
        if lock(&self.reported).insert((inode, error.kind())) {
            self.notices.failure(error.at(tree.path(inode)));
        }
    }
}
