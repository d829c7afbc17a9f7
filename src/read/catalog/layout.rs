//! A large file's true size and holes, gathered from the catalogs of its pieces.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::pieces::{FileEnd, PieceChecker};
use super::reader::{CatalogReader, Located};
use super::select::EntryId;
use crate::entry::Entry;
use crate::error::Result;
use crate::read::record::Place;
use crate::read::record::seekable::Seekable;

/// What the catalogs say of a file before its content is read.
pub(crate) enum Layout {
    /// The entry with its true size and CRC, and its holes.
    Known(Entry, Vec<Range<u64>>),
    Abandoned,
}

/// Reads the catalogs of all of a large file's pieces to find its layout. Returns `None` if they
/// are damaged, or are not all read by the `deadline`.
pub(crate) fn of_large_file(
    seekable: &Arc<Seekable>,
    id: EntryId,
    deadline: Option<Instant>,
) -> Result<Option<Layout>> {
    let (mut reader, mut pieces) = (CatalogReader::of(seekable), PieceChecker::default());
    reader.scanner.place = Place::at(id.origin);
    let mut holes: Vec<Range<u64>> = Vec::new();
    while let Some(Located { place, mut catalog, .. }) = reader.next_catalog(u64::MAX)? {
        let is_late = deadline.is_some_and(|deadline| deadline < Instant::now());
        if is_late || pieces.close_unless_continued(Some(&catalog)).is_some() {
            break;
        }
        let continuity = pieces.check(place.offset, &catalog).map(|(_, continuity)| continuity);
        let (Some(continuity), Some(piece), Some(item)) =
            (continuity, catalog.piece, catalog.items.pop())
        else {
            break;
        };
        let start = piece.start + piece.gap;
        let within = item.extent.holes.iter().map(|hole| start + hole.start..start + hole.end);
        for hole in
            std::iter::once(piece.start..start).chain(within).filter(|hole| !hole.is_empty())
        {
            match holes.last_mut() {
                Some(last) if last.end == hole.start => last.end = hole.end,
                _ => holes.push(hole),
            }
        }
        match continuity.end {
            None => {}
            Some(FileEnd::Complete) => return Ok(Some(Layout::Known(item.entry, holes))),
            Some(FileEnd::Abandoned) => return Ok(Some(Layout::Abandoned)),
            Some(FileEnd::Broken(_)) => break,
        }
    }
    Ok(None)
}
