//! A worker's two steps: gathering one catalog's data in its window, and compressing that.

use std::ops::Range;

use super::options::WriteOptions;
use super::pieces::LargeFile;
use super::segment::{Blocks, Segment};
use crate::base::buffer::BufferPool;
use crate::codec::block::compress::Compressor;
use crate::dedup::survey::Scratch;
use crate::entry::Entry;
use crate::format::catalog::{Catalog, CatalogEncoder, Item};
use crate::format::extent::Extent;
use crate::report::Notice;

/// One thread's memory.
pub(super) struct Worker {
    pub(super) segment: Segment,
    pub(super) catalogs: CatalogEncoder,
    pub(super) scratch: Scratch,
    /// Whether a segment may go into a volume.
    has_volumes: bool,
}

/// What a catalog is for, and what the writing thread must know of it.
pub(super) enum Role<S> {
    Batch {
        notices: Vec<Notice>,
        /// What needed more room than the batch had.
        postponed: Vec<(Entry, S)>,
    },
    Piece(Box<PieceRole>),
}

/// A piece's catalog gets its entry only when it is written, in order.
pub(super) struct PieceRole {
    /// On a file's first piece.
    pub(super) opens: Option<LargeFile>,
    pub(super) range: Range<u64>,
    pub(super) is_last: bool,
    /// On an error, the file is abandoned, with the notice if there is one.
    pub(super) outcome: Result<(), Option<Notice>>,
}

impl PieceRole {
    /// A file that has shrunk ends where its content does.
    pub(super) fn ends_file(&self, catalog: &Catalog) -> bool {
        self.is_last || self.range.start + catalog.items[0].extent.len < self.range.end
    }
}

/// A catalog that has no packed sizes yet.
pub(super) struct Gathered<S> {
    pub(super) catalog: Catalog,
    pub(super) role: Role<S>,
}

/// A catalog and its segment, ready to be written.
pub(super) struct Encoded<S> {
    pub(super) catalog: Catalog,
    /// Empty for a piece.
    pub(super) payload: Vec<u8>,
    pub(super) blocks: Option<Blocks>,
    /// If the segment may go into a volume: the CRC of each item's own bytes.
    pub(super) stored_crcs: Vec<u32>,
    pub(super) role: Role<S>,
}

impl<S> Gathered<S> {
    pub(super) fn piece(extent: Extent, role: PieceRole) -> Self {
        let items = vec![Item { entry: Entry::file(""), extent }];
        Self { catalog: Catalog { items, ..Catalog::default() }, role: Role::Piece(role.into()) }
    }
}

impl Worker {
    pub(super) fn new(options: &WriteOptions, windows: &BufferPool, blocks: &BufferPool) -> Self {
        let compressor = Compressor::new(options.method, options.level);
        let segment = Segment::new(compressor, windows.clone(), blocks.clone());
        let (catalogs, has_volumes) =
            (CatalogEncoder::new(options.level), options.volumes.is_some());
        Self { segment, catalogs, scratch: Scratch::default(), has_volumes }
    }

    /// The window holds the bytes that the catalog's own blocks are to hold.
    pub(super) fn encode<S>(&mut self, Gathered { mut catalog, role }: Gathered<S>) -> Encoded<S> {
        let stored_crcs =
            if self.has_volumes { self.segment.stored_crcs(&catalog) } else { Vec::new() };
        let blocks = self.segment.compress(&mut catalog);
        let is_batch = matches!(role, Role::Batch { .. });
        let payload = if is_batch { self.catalogs.encode(&catalog) } else { Vec::new() };
        Encoded { catalog, payload, blocks, stored_crcs, role }
    }
}
