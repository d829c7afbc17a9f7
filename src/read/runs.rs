//! Whole files with the places of their bytes, from the catalogs alone.
//!
//! Pieces, holes and references end here: what comes out is one list of runs for each file.

use std::collections::HashMap;
use std::ops::Range;

use super::catalog::Selected;
use super::catalog::select::EntryId;
use crate::entry::Entry;
use crate::format::extent::Extent;
use crate::format::source::{ArchiveId, Source};
use crate::report::Reporter;

/// A place in the bytes that a segment decodes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    /// An index into [`RunCollector::segments`].
    pub(crate) segment: u32,
    pub(crate) offset: u32,
}

impl Address {
    pub(crate) fn after(self, len: u32) -> Self {
        Self { offset: self.offset + len, ..self }
    }
}

/// A stretch of a file that one segment holds in one piece.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    /// Where it starts in the file, holes included.
    pub(crate) place: u64,
    pub(crate) len: u32,
    pub(crate) address: Address,
}

impl Run {
    pub(crate) fn end(&self) -> u64 {
        self.place + u64::from(self.len)
    }
}

/// The range of a file that one catalog covers, and the CRC of that range.
pub(crate) type CheckedRange = (Range<u64>, u32);

/// An entry, and where its content is stored.
pub(crate) struct StoredFile<'a> {
    pub(crate) id: EntryId,
    pub(crate) entry: &'a Entry,
    /// The runs in order, with holes between them. `None` if the place of some bytes is not known.
    pub(crate) runs: Option<&'a [Run]>,
    pub(crate) ranges: &'a [CheckedRange],
    /// The segments that [`Address::segment`] is an index into.
    pub(crate) segments: &'a [Source],
}

/// Puts the files of one archive together as its catalogs go by.
pub(crate) struct RunCollector {
    /// The id under which the archive's own segments are listed.
    archive: ArchiveId,
    /// Every segment that has been named so far, each with the archive that it is in.
    pub(crate) segments: Vec<Source>,
    indexes: HashMap<Source, u32>,
    /// The indexes of the archive's own segments, by their numbers.
    own: HashMap<u64, u32>,
    /// `runs`, `ranges` and `has_unknown_runs` describe the current file.
    runs: Vec<Run>,
    ranges: Vec<CheckedRange>,
    has_unknown_runs: bool,
}

impl RunCollector {
    pub(crate) fn new(archive: ArchiveId) -> Self {
        Self {
            archive,
            segments: Vec::new(),
            indexes: HashMap::new(),
            own: HashMap::new(),
            runs: Vec::new(),
            ranges: Vec::new(),
            has_unknown_runs: false,
        }
    }

    /// Returns the index of `source` in `segments`, adding it if it is new. A source that names no
    /// base is in the archive `within`.
    pub(crate) fn segment(&mut self, source: &Source, within: ArchiveId) -> u32 {
        let source = Source { base: Some(source.base.unwrap_or(within)), ..*source };
        *self.indexes.entry(source).or_insert_with(|| {
            self.segments.push(source);
            self.segments.len() as u32 - 1
        })
    }

    /// Takes in a catalog, and visits each selected entry that it completes. A large file that is
    /// broken is reported. Returns the index of the catalog's own segment, if it has one.
    pub(crate) fn add(
        &mut self,
        selected: &Selected,
        reporter: &mut Reporter<'_>,
        mut visit: impl FnMut(StoredFile<'_>),
    ) -> Option<u32> {
        let catalog = &selected.catalog;
        let own_segment = (catalog.packed() > 0).then(|| {
            let (number, size) =
                (catalog.number.unwrap_or(selected.offset), catalog.stored_len() as u32);
            let index = self.segment(
                &Source { base: None, number, size, digest: catalog.digest },
                self.archive,
            );
            self.own.insert(number, index);
            index
        });
        let sources = Vec::from_iter(catalog.sources.iter().map(|source| self.source(source)));
        let (is_complete, mut wanted, mut offset) =
            (selected.concludes(reporter), selected.wanted.iter().peekable(), 0);
        for (index, item) in catalog.items.iter().enumerate() {
            let stored = own_segment.map(|segment| Address { segment, offset });
            offset += item.extent.stored_len() as u32;
            if wanted.next_if_eq(&&index).is_none() {
                continue;
            }
            let is_located =
                self.add_extent(selected.extent_start(), &item.extent, stored, &sources).is_some();
            self.has_unknown_runs |= !is_located || !selected.lost().is_empty();
            if is_complete {
                let (id, runs) =
                    (selected.entry_id(index), (!self.has_unknown_runs).then_some(&self.runs[..]));
                visit(StoredFile {
                    id,
                    entry: &item.entry,
                    runs,
                    ranges: &self.ranges,
                    segments: &self.segments,
                });
            }
            if selected.end().is_some() {
                self.runs.clear();
                self.ranges.clear();
                self.has_unknown_runs = false;
            }
        }
        own_segment
    }

    /// Returns the index of a catalog's source. Returns `None` for one of the archive's own
    /// segments whose catalog was not seen, since only that catalog has its digest.
    fn source(&mut self, source: &Source) -> Option<u32> {
        if source.base.is_some() {
            return Some(self.segment(source, self.archive));
        }
        self.own
            .get(&source.number)
            .copied()
            .filter(|&index| self.segments[index as usize].size == source.size)
    }

    /// Adds the runs of an extent that starts at `place` in its file, and whose own blocks are at
    /// `stored`. Returns nothing if it needs a segment that is not known.
    fn add_extent(
        &mut self,
        place: u64,
        extent: &Extent,
        mut stored: Option<Address>,
        sources: &[Option<u32>],
    ) -> Option<()> {
        let own = extent.stored_ranges().map(|range| {
            let (address, len) = (stored?, range.len() as u32);
            stored = Some(address.after(len));
            Some((range.start as u32, len, address))
        });
        let referenced = extent.references.iter().map(|reference| {
            let segment = sources[reference.source as usize]?;
            Some((reference.at, reference.len, Address { segment, offset: reference.offset }))
        });
        let mut stretches = own.chain(referenced).collect::<Option<Vec<_>>>()?;
        stretches.sort_unstable();
        let (mut holes, mut at) = (extent.holes.iter().peekable(), 0);
        for (_, mut left, mut address) in stretches {
            while left > 0 {
                while let Some(hole) = holes.next_if(|hole| hole.start == at) {
                    at = hole.end;
                }
                let len =
                    holes.peek().map_or(left, |hole| (hole.start - at).min(left.into()) as u32);
                self.runs.push(Run { place: place + at, len, address });
                (at, left, address) = (at + u64::from(len), left - len, address.after(len));
            }
        }
        self.ranges.push((place..place + extent.len, extent.crc));
        Some(())
    }
}
