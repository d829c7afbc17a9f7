//! Finding the catalog for a place in a large file (SPEC.md, "Piece map").
//!
//! The piece map answers at once. An archive without one is searched: pieces have about the same
//! size, so a guess by proportion and a scan from there for the next frame soon close in.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use crate::base::cache::lock;
use crate::error::Result;
use crate::format::catalog::{Catalog, PieceState};
use crate::read::catalog::large_files::LargeFiles;
use crate::read::catalog::reader::CatalogReader;
use crate::read::record::Place;

/// Within this much content, going from frame to frame is cheaper than scanning a segment.
const NEAR: u64 = 32 << 20;

/// The range of the file `path` that `catalog` covers. `None` unless it is a piece of that file.
pub(super) fn piece_range(catalog: &Catalog, path: &[u8]) -> Option<Range<u64>> {
    let (piece, item) = (catalog.piece?, catalog.items.first()?);
    (item.entry.path == path && piece.state != PieceState::Abandoned)
        .then_some(piece.start..piece.start + piece.gap + item.extent.len)
}

/// A piece whose catalog has been read.
#[derive(Clone, Copy)]
struct Seen {
    end: u64,
    catalog: u64,
    /// The offset after its segment.
    next: u64,
}

/// Searches for the pieces of one file. It remembers each piece that it meets, by its start.
#[derive(Default)]
pub(super) struct PieceSearch(Mutex<BTreeMap<u64, Seen>>);

impl PieceSearch {
    /// Finds the offset of the catalog that covers byte `place`, or `None` if it is lost. The file
    /// is `path`, has `size` bytes, and has its first catalog at the offset `first`.
    pub(super) fn find(
        &self,
        reader: &mut CatalogReader,
        files: &LargeFiles,
        (path, size, first): (&[u8], u64, u64),
        place: u64,
    ) -> Result<Option<u64>> {
        let (seen, last) = (&mut *lock(&self.0), files.last_catalog(first));
        // The catalog begins within `offsets`, whose ends are about at those of `places`.
        let (mut offsets, mut places) = (first..last.map_or(u64::MAX, |last| last + 1), 0..size);
        if let Some((_, before)) = seen.range(..=place).next_back() {
            if place < before.end {
                return Ok(Some(before.catalog));
            }
            (offsets.start, places.start) = (before.next, before.end);
        }
        if let Some((&start, after)) = seen.range(place + 1..).next() {
            (offsets.end, places.end) = (after.catalog, start);
        }
        let mut is_bisecting = false;
        while !offsets.is_empty() {
            let distance = (place - places.start).saturating_sub(NEAR / 2);
            let step = match offsets.end - offsets.start {
                _ if last.is_none() || distance < NEAR / 2 => 0,
                width if is_bisecting => width / 2,
                width => {
                    (width as f64 * distance as f64 / (places.end - places.start) as f64) as u64
                }
            };
            let probe = (offsets.start + step).min(offsets.end - 1);
            reader.scanner.place = Place::at(probe);
            let found = reader.next_catalog(offsets.end - 1)?;
            let found = found.and_then(|located| {
                Some((located.place.offset, piece_range(&located.catalog, path)?))
            });
            let width_before = places.end - places.start;
            match found.filter(|(_, range)| range.start >= places.start) {
                None => offsets.end = probe,
                Some((catalog, range)) => {
                    let next = reader.scanner.place.position.max(probe + 1);
                    seen.insert(range.start, Seen { end: range.end, catalog, next });
                    match place {
                        _ if range.contains(&place) => return Ok(Some(catalog)),
                        _ if place < range.start => {
                            (offsets.end, places.end) = (probe, range.start)
                        }
                        _ => (offsets.start, places.start) = (next, range.end),
                    }
                }
            }
            // Where pieces pack very unevenly, guesses alone could crawl.
            is_bisecting = !is_bisecting && places.end - places.start > width_before / 2;
        }
        Ok(None)
    }
}
