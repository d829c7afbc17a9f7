//! A decoded segment as the cache keeps it, ready to be entered at any place.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::decode::Decoded;

/// A segment with all its items decoded.
pub(super) struct CachedSegment {
    /// The offset of its catalog.
    pub(super) offset: u64,
    pub(super) decoded: Arc<Decoded>,
    /// For each item that has holes, the total length of its holes up to and including each one.
    zeros_so_far: HashMap<usize, Vec<u64>>,
}

/// The rest of a span of data or zeros, from some place in it to its end.
pub(super) enum Rest {
    /// A range within the item's data.
    Data(Range<usize>),
    Zeros(u64),
}

impl Rest {
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Data(range) => range.len() as u64,
            Self::Zeros(len) => *len,
        }
    }
}

impl CachedSegment {
    pub(super) fn new(offset: u64, decoded: Decoded) -> Self {
        let items =
            decoded.selected.catalog.items.iter().map(|item| &item.extent.holes).enumerate();
        let sparse = items.filter(|(_, holes)| !holes.is_empty());
        let zeros_so_far = sparse.map(|(index, holes)| (index, running_total(holes))).collect();
        Self { offset, decoded: Arc::new(decoded), zeros_so_far }
    }

    /// Returns the rest of the span at `place` in item `index`. The item must be sound and contain
    /// `place`, which counts from the start of the gap before the item, if there is one.
    pub(super) fn span_at(&self, index: usize, place: u64) -> Rest {
        let catalog = &self.decoded.selected.catalog;
        let (extent, gap) =
            (&catalog.items[index].extent, catalog.piece.map_or(0, |piece| piece.gap));
        let Some(place) = place.checked_sub(gap) else { return Rest::Zeros(gap - place) };
        let passed = extent.holes.partition_point(|hole| hole.end <= place);
        let zeros = passed.checked_sub(1).map_or(0, |last| self.zeros_so_far[&index][last]);
        match extent.holes.get(passed) {
            Some(hole) if hole.start <= place => Rest::Zeros(hole.end - place),
            next => {
                let end = next.map_or(extent.len, |hole| hole.start);
                Rest::Data((place - zeros) as usize..(end - zeros) as usize)
            }
        }
    }
}

fn running_total(holes: &[Range<u64>]) -> Vec<u64> {
    let add = |total: &mut u64, hole: &Range<u64>| {
        *total += hole.end - hole.start;
        Some(*total)
    };
    holes.iter().scan(0, add).collect()
}
