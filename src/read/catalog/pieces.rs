//! Following a large file from piece to piece, by its catalogs alone (SPEC.md, "Pieces").

use std::ops::Range;

use crate::base::crc::Crc;
use crate::entry::Entry;
use crate::format::catalog::{Catalog, Item, Piece, PieceState};
use crate::format::extent::Extent;

/// How a piece follows on from the earlier pieces of its file.
#[derive(Clone, Debug)]
pub(crate) struct Continuity {
    pub(crate) begins: bool,
    /// The part of the file before this piece whose catalogs are lost.
    pub(crate) lost: Range<u64>,
    pub(crate) end: Option<FileEnd>,
}

/// How a large file ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileEnd {
    /// The last piece was reached. The file is sound if no piece is lost and every piece decodes.
    Complete,
    /// The writer gave up on the file, so it is not an entry.
    Abandoned,
    Broken(&'static str),
}

/// A large file whose last piece is yet to come.
struct UnfinishedFile {
    entry: Entry,
    /// The offset of its first catalog that was seen.
    origin: u64,
    end: u64,
    crc: Crc,
    packed: u64,
    is_whole: bool,
}

/// Checks that the pieces of a large file follow one another and add up.
#[derive(Default)]
pub(super) struct PieceChecker(Option<UnfinishedFile>);

impl PieceChecker {
    /// Ends the unfinished file as broken, unless `next` continues it. Returns the offset of the
    /// file's first catalog, and a made-up empty piece that stands in for its lost end.
    pub(super) fn close_unless_continued(
        &mut self,
        next: Option<&Catalog>,
    ) -> Option<(u64, Catalog, Continuity)> {
        let continues = |file: &mut UnfinishedFile| {
            let Some(Catalog { piece: Some(piece), items, .. }) = next else { return false };
            piece.start >= file.end.max(1) && items[0].entry.path == file.entry.path
        };
        let UnfinishedFile { entry, origin, end, .. } = self.0.take_if(|file| !continues(file))?;
        let piece = Piece { start: end.max(entry.size), gap: 0, state: PieceState::More };
        let items = vec![Item { entry, extent: Extent::default() }];
        let (lost, end) = (end..piece.start, Some(FileEnd::Broken("its end is lost")));
        let catalog = Catalog { items, piece: Some(piece), ..Catalog::default() };
        Some((origin, catalog, Continuity { begins: false, lost, end }))
    }

    /// Checks the catalog at `offset`. Call [`Self::close_unless_continued`] first. For a piece,
    /// returns the offset of its file's first catalog, and how it follows the earlier pieces.
    pub(super) fn check(&mut self, offset: u64, catalog: &Catalog) -> Option<(u64, Continuity)> {
        let (piece, Item { entry, extent }) = (catalog.piece?, catalog.items.first()?);
        let begins = self.0.is_none();
        let mut file = self.0.take().unwrap_or_else(|| UnfinishedFile {
            entry: entry.clone(),
            origin: offset,
            end: 0,
            crc: Crc::default(),
            packed: 0,
            is_whole: true,
        });
        let lost = file.end..piece.start;
        file.is_whole &= lost.is_empty();
        file.crc.add_zeros(piece.gap);
        file.crc.add_known(extent.crc, extent.len);
        file.end = piece.start + piece.gap + extent.len;
        file.packed += extent.packed as u64;

        let (origin, totals) = (file.origin, (file.crc.value(), file.packed));
        let end = match piece.state {
            PieceState::Last if file.is_whole && totals != (entry.crc32, entry.packed) => {
                Some(FileEnd::Broken("its pieces do not add up"))
            }
            PieceState::Last => Some(FileEnd::Complete),
            PieceState::Abandoned => Some(FileEnd::Abandoned),
            PieceState::More => {
                self.0 = Some(file);
                None
            }
        };
        Some((origin, Continuity { begins, lost, end }))
    }
}
