//! Hashes of every KiB of stored data, with which a pack by manifest finds the runs of an edit.
//!
//! They are never looked up among all, as chunks are. A file's old version says which grains to
//! expect, and [`super::grain_matcher`] looks for those. So they need no table but this one, by
//! address. They take a fiftieth of the data, which is why an archive does without them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::chunker::Chunker;
use super::grain_matcher::RollingSum;
use crate::base::cache::lock;
use crate::format::catalog::Catalog;
use crate::format::extent::Extent;
use crate::format::grain_list::{GRAIN, GRAIN_COST, Grain, Sum};
use crate::format::source::Digest;
use crate::read::Address;

/// They cover 4 GiB, and take 76 MiB in a manifest and 112 MiB in memory.
const MOST_GRAINS: u64 = 4 << 20;
/// Grains may take one part in this many of the content.
const SHARE_OF_CONTENT: u64 = 50;
/// A shorter grain would cost about as much to list and to refer to as to store again.
const SHORTEST: usize = 96;

/// Grains by the indexes of their segments. Those of a segment are in order.
#[derive(Default)]
pub(super) struct GrainTable {
    by_segment: BTreeMap<u32, Vec<Grain>>,
    len: u64,
}

impl GrainTable {
    /// Adds the grains of a segment, unless it has some already or the table is full.
    pub(super) fn insert(&mut self, segment: u32, mut grains: Vec<Grain>) {
        if self.len < MOST_GRAINS && !self.by_segment.contains_key(&segment) {
            grains.shrink_to_fit();
            self.len += grains.len() as u64;
            self.by_segment.insert(segment, grains);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        self.len * size_of::<Grain>() as u64
    }

    pub(super) fn of(&self, segment: u32) -> &[Grain] {
        self.by_segment.get(&segment).map_or(&[], Vec::as_slice)
    }

    /// Which grains of its segment have any of the `len` bytes at `address`.
    pub(super) fn overlapping(&self, address: Address, len: u32) -> Range<usize> {
        let (grains, end) = (self.of(address.segment), address.offset.saturating_add(len));
        let first = grains.partition_point(|grain| grain.end() <= address.offset);
        first..grains.partition_point(|grain| grain.offset < end).max(first)
    }
}

/// How much a grain of the base is worth to the next manifest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    Unused,
    Used,
    InEditedFile,
}

/// Gathers the grains for a new manifest: those of the new segments, and the base's that are used.
#[derive(Default)]
pub(super) struct GrainCollector {
    /// For each of the base's grains, by segment.
    worths: BTreeMap<u32, Vec<Worth>>,
    /// The workers put the grains of the new segments here.
    own: Arc<Mutex<BTreeMap<u32, Vec<Grain>>>>,
    /// How many have been ordered for files that are new, and for those that were edited.
    ordered: [u64; 2],
    content: u64,
}

/// The grains that a worker is to make of one new segment.
pub(crate) struct GrainOrder {
    segment: u32,
    /// Ranges of the segment, each with whether its file was edited.
    spans: Vec<(Range<usize>, bool)>,
    results: Arc<Mutex<BTreeMap<u32, Vec<Grain>>>>,
}

impl GrainOrder {
    /// `stored` is what the segment will decode to.
    pub(crate) fn fulfil(self, stored: &[u8], chunker: &Chunker) {
        /// So many grains are still in the nearest cache when their sums have been made.
        const BATCH: usize = 32;
        let mut grains = Vec::new();
        for (span, is_edited) in self.spans {
            let places =
                span.clone().step_by(GRAIN).map(|offset| (offset, GRAIN.min(span.end - offset)));
            grains.extend(places.filter(|&(_, len)| len >= SHORTEST).map(|(offset, len)| Grain {
                offset: offset as u32,
                len: len as u16,
                is_edited,
                sum: Sum::default(),
                digest: Digest::default(),
            }));
        }
        let mut whole = Vec::with_capacity(BATCH);
        for grain in &mut grains {
            let bytes = &stored[grain.offset as usize..grain.end() as usize];
            grain.sum = RollingSum::of(bytes).value();
            match bytes.first_chunk() {
                Some(bytes) => whole.push((bytes, &mut grain.digest)),
                None => grain.digest = chunker.digest(bytes),
            }
            if whole.len() == BATCH {
                set_digests(&mut whole, chunker);
            }
        }
        set_digests(&mut whole, chunker);
        lock(&self.results).insert(self.segment, grains);
    }
}

/// Empties `grains`, each of which is some bytes and the place for their digest.
fn set_digests(grains: &mut Vec<(&[u8; GRAIN], &mut Digest)>, chunker: &Chunker) {
    let digests = chunker.digests(&Vec::from_iter(grains.iter().map(|(bytes, _)| *bytes)));
    for ((_, place), digest) in grains.drain(..).zip(digests) {
        *place = digest;
    }
}

impl GrainCollector {
    /// Takes note of a catalog whose references still count all segments: those of the base come
    /// before `first_own`, and its own will be `segment`. Returns the work that this leaves.
    pub(super) fn note(
        &mut self,
        catalog: &Catalog,
        base: &GrainTable,
        first_own: u32,
        segment: u32,
    ) -> Option<GrainOrder> {
        let (mut spans, mut offset) = (Vec::new(), 0);
        for extent in catalog.items.iter().map(|item| &item.extent) {
            let is_edited = extent.stored_len() > 0
                && extent.references.iter().any(|reference| reference.source < first_own);
            self.content += extent.data_len();
            self.note_references(extent, base, is_edited);
            for range in extent.stored_ranges() {
                let span = offset..offset + range.len();
                offset = span.end;
                let ordered = &mut self.ordered[usize::from(is_edited)];
                // A file of one grain is found by its chunk, or not at all.
                if extent.data_len() > GRAIN as u64 && *ordered < MOST_GRAINS {
                    *ordered += span.len().div_ceil(GRAIN) as u64;
                    spans.push((span, is_edited));
                }
            }
        }
        (!spans.is_empty()).then(|| GrainOrder { segment, spans, results: Arc::clone(&self.own) })
    }

    fn note_references(&mut self, extent: &Extent, base: &GrainTable, is_edited: bool) {
        let worth = if is_edited { Worth::InEditedFile } else { Worth::Used };
        for reference in &extent.references {
            let address = Address { segment: reference.source, offset: reference.offset };
            let used = base.overlapping(address, reference.len);
            if !used.is_empty() {
                let unused = || vec![Worth::Unused; base.of(address.segment).len()];
                let worths = self.worths.entry(address.segment).or_insert_with(unused);
                worths[used].iter_mut().for_each(|known| *known = worth.max(*known));
            }
        }
    }

    /// The grains to keep, by segment. Those of edited files come first, and then the newest.
    pub(super) fn finish(self, base: &GrainTable) -> BTreeMap<u32, Vec<Grain>> {
        let mut all = std::mem::take(&mut *lock(&self.own));
        for (segment, worths) in self.worths {
            let grains = base.of(segment).iter().zip(worths);
            let used = grains.filter(|(_, worth)| *worth > Worth::Unused).map(|(grain, worth)| {
                Grain { is_edited: grain.is_edited || worth == Worth::InEditedFile, ..*grain }
            });
            all.insert(segment, used.collect());
        }
        let most = (self.content / SHARE_OF_CONTENT).div_ceil(GRAIN_COST).min(MOST_GRAINS);
        keep_best(&mut all, most as usize);
        all
    }
}

/// Cuts the grains down to `most`. A later segment is a newer one, at least among new and old.
fn keep_best(by_segment: &mut BTreeMap<u32, Vec<Grain>>, most: usize) {
    let edited = by_segment.values().flatten().filter(|grain| grain.is_edited).count().min(most);
    let mut room = [most - edited, edited];
    for grains in by_segment.values_mut().rev() {
        grains.retain(|grain| {
            let room = &mut room[usize::from(grain.is_edited)];
            let has_room = *room > 0;
            *room -= usize::from(has_room);
            has_room
        });
    }
    by_segment.retain(|_, grains| !grains.is_empty());
}
