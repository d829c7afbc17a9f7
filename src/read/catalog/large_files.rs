//! Where the catalogs of large files are, by the index and the piece map.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use crate::error::Result;
use crate::format::record::Kind;
use crate::format::table::{self, Pair};
use crate::read::record::tail::Tail;

/// How many bytes to prefetch for the catalog of a piece and the frame after it.
const USUAL_PIECE_CATALOG: u64 = 4 << 10;

/// Where the catalogs of an archive's large files are, according to its index and piece map.
#[derive(Default)]
pub(crate) struct LargeFiles {
    /// Maps the offset of each large file's first catalog to the offset of its last.
    last_catalogs: BTreeMap<u64, u64>,
    /// The piece map: pairs of a catalog's offset and its piece's start, in order. It is only a
    /// hint.
    map: Vec<Pair>,
}

impl LargeFiles {
    pub(crate) fn read(tail: &Tail) -> Result<Self> {
        let rows = tail.index()?.unwrap_or_default();
        let large = rows.iter().filter(|row| row.start < row.catalog);
        let mut this = Self {
            last_catalogs: large.map(|row| (row.start, row.catalog)).collect(),
            map: Vec::new(),
        };
        tail.read_records(Kind::PIECE_MAP, |payload| {
            // An invalid map is not an error, since it is only a hint.
            let _ = table::decode(payload, &mut this.map);
            Ok(())
        })?;
        Ok(this)
    }

    /// The offset of the last catalog of the file whose first catalog is at `first`. If the index
    /// has one, the file was finished and not abandoned.
    pub(crate) fn last_catalog(&self, first: u64) -> Option<u64> {
        self.last_catalogs.get(&first).copied()
    }

    /// The rows of the piece map for the catalogs within `offsets`.
    fn rows(&self, offsets: RangeInclusive<u64>) -> &[Pair] {
        let rows = &self.map[self.map.partition_point(|[offset, _]| offset <= offsets.start())..];
        &rows[..rows.partition_point(|[offset, _]| offset <= offsets.end())]
    }

    /// The byte ranges to prefetch for all the catalogs of the file whose first is at `first`.
    pub(crate) fn catalogs(&self, first: u64) -> impl Iterator<Item = Range<u64>> {
        let rows = self.last_catalog(first).map_or(&[][..], |last| self.rows(first..=last));
        let offsets = std::iter::once(first).chain(rows.iter().map(|&[offset, _]| offset));
        offsets.map(|offset| offset..offset.saturating_add(USUAL_PIECE_CATALOG))
    }

    /// Looks up byte `place` of the file whose first catalog is at `first` in the piece map.
    /// Returns the range from that piece's catalog to the next one, which is empty for the last
    /// piece.
    pub(crate) fn by_map(&self, first: u64, place: u64) -> Option<Range<u64>> {
        let rows = self.rows(first..=self.last_catalog(first)?);
        let (before, after) = rows.split_at(rows.partition_point(|&[_, start]| start <= place));
        let catalog = before.last().map_or(first, |&[offset, _]| offset);
        (!rows.is_empty()).then_some(catalog..after.first().map_or(catalog, |&[offset, _]| offset))
    }
}
