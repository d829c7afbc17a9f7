//! What a worker can find out about data by itself: its chunks, and which bytes the base has.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::base::Base;
use super::chunker::Chunker;
use super::delta::Matcher;
use super::grain_matcher::{GrainMatcher, OldGrain};
use super::old_files::Unchanged;
use super::old_version::{Excerpt, OldVersion, part_of, runs_within};
use super::reading_cost::SourceSet;
use crate::base::buffer::Buffer;
use crate::entry::Entry;
use crate::error::Result;
use crate::format::catalog::Item;
use crate::format::extent::Extent;
use crate::format::source::{Digest, Source};
use crate::read::Address;
use crate::read::Run;
use crate::read::Stored;

/// A shorter chunk costs less to store again than its hash does.
const SHORTEST_CHUNK: usize = 32;
/// How far beyond either end of a piece its old bytes are looked for.
const MARGIN: u64 = 4 << 20;
/// A changed stretch is stored whole once its runs are shorter than this on average, because every
/// later archive would repeat their references.
const SHORTEST_AVERAGE_RUN: usize = 128;

/// What a delta leaves over is worth a row in a volume's list from this length on.
const SHORTEST_RESUMABLE: u32 = 1 << 10;

/// A stretch of data that is found, or stored, as a whole.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub(super) len: u32,
    /// A chunk has one. So may what a delta leaves over, if it could go into a volume.
    pub(super) digest: Option<Digest>,
    /// The content has put its ends where they are, so other files and later nights may have it too.
    pub(super) is_chunk: bool,
    pub(super) found: Option<Address>,
}

/// The parts of each item of a catalog. One that was not read has none.
pub(crate) struct Survey {
    pub(super) items: Vec<Vec<Stretch>>,
    /// For a piece: how much further on its end was in the old version.
    pub(crate) drift: i64,
}

/// Where a piece is in its file, and what is known of that file's old version.
pub(crate) struct PieceContext {
    pub(crate) place: u64,
    pub(crate) old: Option<Arc<OldVersion>>,
    /// The drift of an earlier piece.
    pub(crate) drift: i64,
}

/// One thread's memory for comparing.
#[derive(Default)]
pub(crate) struct Scratch {
    excerpt: Excerpt,
    table: Buffer<u32>,
}

/// What all threads share, and none changes.
pub(crate) struct Surveyor {
    pub(crate) chunker: Chunker,
    pub(super) base: Base,
    /// The base's segments that must not be drawn on.
    pub(super) damaged: HashSet<u32>,
    pub(super) trusts_stamps: bool,
    pub(super) trusts_chunks: bool,
    /// Old versions cannot be read, and are known by their grains.
    pub(super) uses_grains: bool,
    /// What the base says of a file or a chunk is held against its bytes.
    pub(super) confirms: bool,
    /// A later run may resume from this one's volumes, or this one from an earlier run's.
    pub(super) has_volumes: bool,
}

impl Surveyor {
    /// The base's segments, which the references of an unchanged file count.
    pub(crate) fn segments(&self) -> &[Source] {
        &self.base.loaded.segments
    }

    /// The base's copy of a file that need not be read.
    pub(crate) fn unchanged(&self, entry: &Entry) -> Option<Unchanged> {
        let file = self.trusts_stamps.then(|| self.base.loaded.files.unchanged(entry))??;
        let is_usable = file.extents.iter().all(|(_, extent)| {
            extent.references.iter().all(|it| !self.damaged.contains(&it.source))
                && SourceSet::default().admits(extent, self.segments())
                && (!self.confirms || self.has_its_crc(extent))
        });
        is_usable.then_some(file)
    }

    /// Whether the references of an unchanged file's extent give the content that it claims.
    fn has_its_crc(&self, extent: &Extent) -> bool {
        let mut data = Vec::new();
        for reference in &extent.references {
            // After an error the file is read from the disk, which is always right.
            let Ok(Some(stored)) = self.read_segment(reference.source) else { return false };
            let Ok(bytes) = stored.get(reference.offset, reference.len) else { return false };
            data.extend_from_slice(bytes);
        }
        data.len() as u64 == extent.data_len() && extent.checksum(&data) == extent.crc
    }

    /// Whether the base has `chunk` at `address`.
    fn has_at(&self, address: Address, chunk: &[u8]) -> bool {
        // After an error the chunk is stored again, which is always right.
        let Ok(Some(stored)) = self.read_segment(address.segment) else { return false };
        stored.get(address.offset, chunk.len() as u32) == Ok(chunk)
    }

    pub(crate) fn old_version(&self, entry: &Entry) -> Option<Arc<OldVersion>> {
        self.old_runs(entry, None).map(|runs| Arc::new(OldVersion::new(runs)))
    }

    fn read_segment(&self, segment: u32) -> Result<Option<Arc<Stored>>> {
        if self.damaged.contains(&segment) { Ok(None) } else { self.base.read_segment(segment) }
    }

    fn old_runs(&self, entry: &Entry, crc: Option<u32>) -> Option<&[Run]> {
        self.can_compare().then(|| self.base.loaded.files.likeliest(entry, crc))?
    }

    fn can_compare(&self) -> bool {
        self.base.is_readable() || self.uses_grains
    }

    /// `window` has the data of those of the `items` that were read.
    pub(crate) fn whole_files(
        &self,
        items: &[Item],
        mut window: &[u8],
        scratch: &mut Scratch,
    ) -> Result<Survey> {
        let survey = |Item { entry, extent }: &Item| {
            let data = window.split_off(..extent.stored_len()).unwrap_or_default();
            let parts = self.chunks(data, 0);
            let is_found = parts.iter().all(|part| part.found.is_some());
            match (!is_found).then(|| self.old_runs(entry, Some(extent.crc))).flatten() {
                None => self.compare_with_kin(data, parts, scratch),
                Some(runs) => {
                    let range = 0..extent.len.min(64 << 20) + MARGIN;
                    Ok(self.compare(data, &parts, OldPart { runs, range, start: 0 }, scratch)?.0)
                }
            }
        };
        Ok(Survey { items: items.iter().map(survey).collect::<Result<_>>()?, drift: 0 })
    }

    pub(crate) fn piece(
        &self,
        item: &Item,
        window: &[u8],
        context: &PieceContext,
        scratch: &mut Scratch,
    ) -> Result<Survey> {
        let (data, place) = (&window[..item.extent.stored_len()], context.place);
        let parts = self.chunks(data, place);
        let Some(old) = &context.old else {
            return Ok(Survey {
                items: vec![self.compare_with_kin(data, parts, scratch)?],
                drift: 0,
            });
        };
        let drift = drift_of_chunks(&parts, place, old).unwrap_or(context.drift);
        if parts.iter().all(|part| part.found.is_some()) {
            return Ok(Survey { items: vec![parts], drift });
        }
        let start = place.saturating_add_signed(drift);
        let range = start.saturating_sub(MARGIN)..start.saturating_add(item.extent.len + MARGIN);
        let old = OldPart { runs: &old.runs, range, start };
        let (parts, last) = self.compare(data, &parts, old, scratch)?;
        let drift =
            last.map_or(drift, |(at, run)| run.place.wrapping_sub(place + at as u64) as i64);
        Ok(Survey { items: vec![parts], drift })
    }

    /// For data with no old version under its name, as a dump that has its date in it: compares it
    /// with the file in which one of its chunks was found.
    fn compare_with_kin(
        &self,
        data: &[u8],
        parts: Vec<Stretch>,
        scratch: &mut Scratch,
    ) -> Result<Vec<Stretch>> {
        let starts = parts
            .iter()
            .scan(0, |end, part| Some(std::mem::replace(end, *end + u64::from(part.len))));
        let found =
            Vec::from_iter(starts.zip(&parts).filter_map(|(at, part)| Some((at, part.found?))));
        let middle =
            found.get(found.len() / 2).filter(|_| found.len() < parts.len() && self.can_compare());
        let Some((at, (runs, place))) =
            middle.and_then(|&(at, it)| Some((at, self.base.loaded.files.holding(it)?)))
        else {
            return Ok(parts);
        };
        let (start, len) = (place.saturating_sub(at), data.len() as u64);
        let range =
            start.saturating_sub(MARGIN.min(len))..start.saturating_add(len + MARGIN.min(len));
        Ok(self.compare(data, &parts, OldPart { runs, range, start }, scratch)?.0)
    }

    fn chunks(&self, data: &[u8], place: u64) -> Vec<Stretch> {
        let part = |chunk: &[u8]| {
            let digest = (chunk.len() >= SHORTEST_CHUNK).then(|| self.chunker.digest(chunk));
            let (len, found) =
                (chunk.len() as u32, digest.and_then(|it| self.base.loaded.chunks.get(&it)));
            let is_usable = |it: &Address| {
                let room =
                    self.base.loaded.segments[it.segment as usize].size.saturating_sub(it.offset);
                self.trusts_chunks
                    && len <= room
                    && !self.damaged.contains(&it.segment)
                    && (!self.confirms || self.has_at(*it, chunk))
            };
            Stretch { len, digest, is_chunk: true, found: found.filter(is_usable) }
        };
        self.chunker.chunks(data, place).into_iter().map(|chunk| part(&data[chunk])).collect()
    }

    /// Splits the chunks that were not found into the runs that the old version has, and the rest.
    fn compare(
        &self,
        data: &[u8],
        chunks: &[Stretch],
        old: OldPart<'_>,
        scratch: &mut Scratch,
    ) -> Result<Comparison> {
        let (mut parts, last) = if self.uses_grains {
            self.compare_with_grains(data, chunks, old)
        } else {
            self.compare_with_bytes(data, chunks, old, scratch)?
        };
        if self.has_volumes {
            self.hash_leftovers(data, &mut parts);
        }
        Ok((parts, last))
    }

    /// Gives digests to the longer stretches that are new and are no chunks. A run that resumes has
    /// the same base, so it leaves the same stretches over, and finds them in the volumes.
    fn hash_leftovers(&self, mut data: &[u8], parts: &mut [Stretch]) {
        for part in parts {
            let bytes = data.split_off(..part.len as usize).unwrap_or_default();
            if !part.is_chunk && part.found.is_none() && part.len >= SHORTEST_RESUMABLE {
                part.digest = Some(self.chunker.digest(bytes));
            }
        }
    }

    fn compare_with_bytes(
        &self,
        data: &[u8],
        chunks: &[Stretch],
        old: OldPart<'_>,
        scratch: &mut Scratch,
    ) -> Result<Comparison> {
        let Scratch { excerpt, table } = scratch;
        excerpt.load(old.runs, old.range, |segment| self.read_segment(segment))?;
        let mut matcher = Matcher::new(excerpt.bytes(), table);
        let mut shift = excerpt.index_of(old.start) as isize;
        Ok(split_chunks(chunks, |range| {
            let mut runs = Vec::new();
            for found in matcher.find(data, range, &mut shift) {
                let mut at = found.new;
                for run in excerpt.runs_of(found.old..found.old + found.len) {
                    runs.push((at, run));
                    at += run.len as usize;
                }
            }
            runs
        }))
    }

    fn compare_with_grains(&self, data: &[u8], chunks: &[Stretch], old: OldPart<'_>) -> Comparison {
        let (table, mut grains) = (&self.base.loaded.grains, Vec::new());
        for run in runs_within(old.runs, old.range) {
            if !self.damaged.contains(&run.address.segment) {
                let own = &table.of(run.address.segment)[table.overlapping(run.address, run.len)];
                grains.extend(own.iter().map(|grain| OldGrain::new(grain, &run)));
            }
        }
        // Grains do not end where chunks do, so all the chunks are searched before any is split.
        let (mut sought, mut end) = (Vec::new(), 0);
        for chunk in chunks {
            let range = end..end + chunk.len as usize;
            end = range.end;
            sought.extend(chunk.found.is_none().then_some(range));
        }
        let found = GrainMatcher::new(grains, &self.chunker).find(data, &sought);
        split_chunks(chunks, |range| {
            let first = found.partition_point(|(at, run)| at + run.len as usize <= range.start);
            let within = found[first..].iter().take_while(|(at, _)| *at < range.end);
            let clip = |&(at, run): &(usize, Run)| {
                let (start, end) = (at.max(range.start), (at + run.len as usize).min(range.end));
                (start, part_of(run, start - at..end - at))
            };
            within.map(clip).collect()
        })
    }
}

/// The part of an old version that some data is compared with.
struct OldPart<'a> {
    runs: &'a [Run],
    range: Range<u64>,
    /// Where in the old version the data probably starts.
    start: u64,
}

/// The parts of some data, and the last long run among them with where it is.
type Comparison = (Vec<Stretch>, Option<(usize, Run)>);

/// Splits each chunk that was not found. `runs_in` gives the old runs within a range of the data,
/// in order, each with where it starts.
fn split_chunks(
    chunks: &[Stretch],
    mut runs_in: impl FnMut(Range<usize>) -> Vec<(usize, Run)>,
) -> Comparison {
    let part = |len: u32, found| Stretch { len, digest: None, is_chunk: false, found };
    let new = |len: usize| (len > 0).then(|| part(len as u32, None));
    let (mut parts, mut last, mut end) = (Vec::new(), None, 0);
    for chunk in chunks {
        let range = end..end + chunk.len as usize;
        end = range.end;
        if chunk.found.is_some() {
            parts.push(*chunk);
            continue;
        }
        let (mut split, mut at, mut shared) = (Vec::new(), range.start, 0);
        let runs = runs_in(range);
        for &(start, run) in &runs {
            split.extend(new(start - at));
            split.push(part(run.len, Some(run.address)));
            if run.len as usize >= SHORTEST_AVERAGE_RUN {
                last = Some((start, run));
            }
            (at, shared) = (start + run.len as usize, shared + run.len as usize);
        }
        split.extend(new(end - at));
        // A chunk that is stored whole can be found again by its hash, which is worth a little.
        let is_worthwhile = shared >= chunk.len as usize / 8
            && (runs.len() <= 2 || shared >= runs.len() * SHORTEST_AVERAGE_RUN);
        if is_worthwhile && shared > 0 {
            parts.extend(split);
        } else {
            parts.push(*chunk);
        }
    }
    (parts, last)
}

/// How much further on the chunks that were found lie in the old version. Content that a file has
/// in many places gives wild answers, so this is the median.
fn drift_of_chunks(parts: &[Stretch], mut place: u64, old: &OldVersion) -> Option<i64> {
    let mut drifts = Vec::new();
    for part in parts {
        let then = part.found.and_then(|address| old.place_of(address));
        drifts.extend(then.map(|then| then.wrapping_sub(place) as i64));
        place += u64::from(part.len);
    }
    drifts.sort_unstable();
    drifts.get(drifts.len() / 2).copied()
}
