//! A large file's catalogs, made in order as its pieces come back from the workers.

use crate::base::crc::Crc;
use crate::entry::{Entry, Xattrs};
use crate::format::catalog::{Catalog, Item, Piece, PieceState};
use crate::format::extent::Extent;
use crate::report::Notice;

/// Looks at a file once all of it has been read, given the CRC of what was.
pub(crate) type Recheck = Box<dyn FnOnce(u32) -> Option<Notice> + Send>;

pub(super) struct LargeFile {
    pub(super) entry: Entry,
    pub(super) recheck: Option<Recheck>,
    /// Where the last piece that was written ends.
    end: u64,
    crc: Crc,
    packed: u64,
}

impl LargeFile {
    pub(super) fn new(entry: Entry, recheck: Option<Recheck>) -> Self {
        Self { entry, recheck, end: 0, crc: Crc::default(), packed: 0 }
    }

    /// Completes the catalog of the piece at `offset`. Nothing but zeros needs none: they join the
    /// gap before the next piece.
    pub(super) fn piece(
        &mut self,
        offset: u64,
        mut catalog: Catalog,
        is_last: bool,
    ) -> Option<Catalog> {
        let Item { entry, extent } = catalog.items.first_mut()?;
        if extent.data_len() == 0 && !is_last {
            return None;
        }
        let state = if is_last { PieceState::Last } else { PieceState::More };
        let piece = Piece { start: self.end, gap: offset - self.end, state };
        self.crc.add_zeros(piece.gap);
        self.crc.add_known(extent.crc, extent.len);
        (self.end, self.packed) = (offset + extent.len, self.packed + extent.packed as u64);

        *entry = self.entry.clone();
        if is_last {
            (entry.size, entry.packed, entry.crc32) = (self.end, self.packed, self.crc.value());
        } else if piece.start > 0 {
            // A stream's reader needs the attributes first and a lister last, and none between.
            entry.xattrs = Xattrs::default();
        }
        Some(Catalog { piece: Some(piece), ..catalog })
    }

    pub(super) fn recheck(self) -> Option<Notice> {
        self.recheck?(self.crc.value())
    }

    /// The catalog that takes back the pieces written so far, if there are any.
    pub(super) fn abandon(self, number: Option<u64>) -> Option<Catalog> {
        let piece = Piece { start: self.end, gap: 0, state: PieceState::Abandoned };
        let items = vec![Item { entry: Entry::file(self.entry.path), extent: Extent::default() }];
        (self.end > 0).then_some(Catalog {
            items,
            piece: Some(piece),
            number,
            ..Catalog::default()
        })
    }
}
