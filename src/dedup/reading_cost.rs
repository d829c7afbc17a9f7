//! What references cost a reader, who must decode a whole segment for the smallest of them.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::format::extent::Extent;
use crate::format::source::Source;

/// Far enough within the format's limits to leave room for a catalog's own segment.
const MOST_SOURCES: usize = 1024;
const MOST_SOURCE_DATA: u64 = 512 << 20;
/// The decoded segments that a reader is taken to keep.
const READER_CACHE: u64 = 128 << 20;
/// A segment is always worth decoding for one part in this many of its bytes.
const WORTHWHILE_SHARE: u64 = 64;
/// Below this, bytes that are stored again cost less than anyone would wait for a segment.
const LEAST_ON_CREDIT: u64 = 1 << 10;

/// The source segments of one catalog.
#[derive(Default)]
pub(crate) struct SourceSet {
    segments: HashSet<u32>,
    size: u64,
}

impl SourceSet {
    /// Adds the sources of an unchanged file's extent, and says whether the set is still allowed.
    pub(crate) fn admits(&mut self, extent: &Extent, segments: &[Source]) -> bool {
        for reference in &extent.references {
            self.add(reference.source, segments[reference.source as usize].size);
        }
        self.has_room(0, 0)
    }

    pub(super) fn add(&mut self, segment: u32, size: u32) {
        self.size += if self.segments.insert(segment) { size.into() } else { 0 };
    }

    pub(super) fn contains(&self, segment: u32) -> bool {
        self.segments.contains(&segment)
    }

    pub(super) fn has_room(&self, count: usize, size: u32) -> bool {
        self.segments.len() + count <= MOST_SOURCES
            && self.size + u64::from(size) <= MOST_SOURCE_DATA
    }
}

/// Follows a reader's cache, and lets it decode for small references only as much as the content.
pub(super) struct ReaderModel {
    last_use: HashMap<u32, u64>,
    /// The cached segments and their sizes, by the time of their last use.
    cached: BTreeMap<u64, (u32, u32)>,
    cached_size: u64,
    clock: u64,
    credit: u64,
}

impl Default for ReaderModel {
    fn default() -> Self {
        let (last_use, cached) = Default::default();
        Self { last_use, cached, cached_size: 0, clock: 0, credit: 32 << 20 }
    }
}

impl ReaderModel {
    pub(super) fn note_content(&mut self, len: u64) {
        self.credit = self.credit.saturating_add(len);
    }

    /// Whether to take `drawn` bytes from a segment of `size`. If so, it must be [`Self::read`].
    pub(super) fn accepts(&mut self, segment: u32, size: u32, drawn: u64) -> bool {
        if self.last_use.contains_key(&segment) || drawn * WORTHWHILE_SHARE >= size.into() {
            return true;
        }
        let left = self.credit.checked_sub(size.into()).filter(|_| drawn >= LEAST_ON_CREDIT);
        left.inspect(|&left| self.credit = left).is_some()
    }

    pub(super) fn read(&mut self, segment: u32, size: u32) {
        self.clock += 1;
        match self.last_use.insert(segment, self.clock) {
            Some(before) => _ = self.cached.remove(&before),
            None => self.cached_size += u64::from(size),
        }
        self.cached.insert(self.clock, (segment, size));
        while self.cached_size > READER_CACHE
            && let Some((_, (oldest, size))) = self.cached.pop_first()
        {
            self.last_use.remove(&oldest);
            self.cached_size -= u64::from(size);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_references_are_refused_once_they_would_double_the_decoding() {
        let (mut model, size) = (ReaderModel::default(), 4 << 20);
        let accepted = (0..100).filter(|&it| model.accepts(it, size, 2000)).count();
        assert_eq!(accepted, 8);
        assert!(model.accepts(200, size, 64 << 10));
        model.note_content(size.into());
        assert!(!model.accepts(201, size, 10) && model.accepts(201, size, 2000));
        model.read(201, size);
        assert!(model.accepts(201, size, 10));
        (0..48).for_each(|it| model.read(it, size));
        assert!(!model.accepts(201, size, 10));
    }
}
