//! Finding the runs that new data shares with an old version of which only hashes are at hand.
//!
//! After a grain that was found, the next one usually follows, so that is tried first. Failing
//! that, a checksum is rolled along the data a byte at a time, and wherever it is that of an old
//! grain, the digests decide.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::chunker::Chunker;
use crate::format::grain_list::{GRAIN, Grain, Sum};
use crate::format::source::Digest;
use crate::read::{Address, Run};

/// A search makes about one digest in vain at most for this many bytes, whatever the data.
const BYTES_PER_FALSE_ALARM: usize = 256;
/// The bits of the filter for each grain. One place in this many gets past it by chance.
const FILTER_BITS_PER_GRAIN: usize = 64;

/// The sum of some bytes, and the sum of all the partial sums on the way.
#[derive(Clone, Copy)]
pub(super) struct RollingSum {
    plain: u32,
    weighted: u32,
}

impl RollingSum {
    /// `bytes` are at most a grain.
    pub(super) fn of(bytes: &[u8]) -> Self {
        // Each lane sums its own column of bytes, so that the loop becomes vector additions.
        const LANES: usize = 16;
        let (rows, rest) = bytes.as_chunks::<LANES>();
        let (mut plain, mut weighted) = ([0u32; LANES], [0u32; LANES]);
        for row in rows {
            for lane in 0..LANES {
                plain[lane] += u32::from(row[lane]);
                weighted[lane] += plain[lane];
            }
        }
        let of_lane = |lane: usize| LANES as u32 * weighted[lane] - lane as u32 * plain[lane];
        let mut sum = Self { plain: plain.iter().sum(), weighted: (0..LANES).map(of_lane).sum() };
        for &byte in rest {
            sum.plain += u32::from(byte);
            sum.weighted += sum.plain;
        }
        sum
    }

    /// Moves the sum of a whole grain on by one byte.
    fn roll(&mut self, leaving: u8, entering: u8) {
        self.plain = self.plain + u32::from(entering) - u32::from(leaving);
        self.weighted = self.weighted + self.plain - GRAIN as u32 * u32::from(leaving);
    }

    pub(super) fn value(self) -> Sum {
        let [low, middle, high, _] = self.weighted.wrapping_add(self.plain << 14).to_le_bytes();
        [low, middle, high]
    }
}

/// A grain of the old version, and the run that it stands for.
pub(super) struct OldGrain {
    run: Run,
    sum: Sum,
    digest: Digest,
}

impl OldGrain {
    /// `grain` overlaps `run`, and is in its segment.
    pub(super) fn new(grain: &Grain, run: &Run) -> Self {
        let place = (run.place + u64::from(grain.offset)).saturating_sub(run.address.offset.into());
        let address = Address { offset: grain.offset, ..run.address };
        let run = Run { place, len: grain.len.into(), address };
        Self { run, sum: grain.sum, digest: grain.digest }
    }
}

/// The grains of an old version, indexed.
pub(super) struct GrainMatcher<'a> {
    chunker: &'a Chunker,
    /// In the order of the old version.
    grains: Vec<OldGrain>,
    by_digest: HashMap<Digest, usize>,
    sums: HashSet<Sum>,
    /// A bit for each of the sums, which spares most places the lookup.
    filter: Vec<u64>,
}

impl<'a> GrainMatcher<'a> {
    pub(super) fn new(grains: Vec<OldGrain>, chunker: &'a Chunker) -> Self {
        let words = (grains.len() * FILTER_BITS_PER_GRAIN / 64).next_power_of_two();
        let mut this = Self {
            chunker,
            by_digest: grains.iter().enumerate().map(|(at, grain)| (grain.digest, at)).collect(),
            sums: grains.iter().map(|grain| grain.sum).collect(),
            filter: vec![0; words],
            grains,
        };
        for grain in &this.grains {
            let (word, bit) = this.filter_bit(grain.sum);
            this.filter[word] |= bit;
        }
        this
    }

    fn filter_bit(&self, [low, middle, high]: Sum) -> (usize, u64) {
        let number = u32::from_le_bytes([low, middle, high, 0]) as usize;
        ((number / 64) & (self.filter.len() - 1), 1 << (number % 64))
    }

    /// The old runs that cover parts of the `ranges` of `data`, in order, each with where it starts
    /// there. A run may reach beyond its range, and none overlaps another.
    pub(super) fn find(&self, data: &[u8], ranges: &[Range<usize>]) -> Vec<(usize, Run)> {
        let (mut found, mut at) = (Vec::<(usize, Run)>::new(), 0);
        // A file's first grain may be a short one, which no search would find.
        let mut expected = 0;
        for range in ranges.iter().filter(|_| !self.grains.is_empty()) {
            at = at.max(range.start.saturating_sub(GRAIN - 1));
            while at < range.end {
                let in_turn = self.is_at(expected, &data[at..]).then_some((at, expected));
                let Some((start, index)) = in_turn.or_else(|| self.search(data, at..range.end))
                else {
                    break;
                };
                let run = self.grains[index].run;
                match found.last_mut() {
                    Some((before, last))
                        if *before + last.len as usize == start
                            && last.address.after(last.len) == run.address =>
                    {
                        last.len += run.len
                    }
                    _ => found.push((start, run)),
                }
                (at, expected) = (start + run.len as usize, index + 1);
            }
        }
        found
    }

    /// Whether `data` starts with the grain of this index.
    fn is_at(&self, index: usize, data: &[u8]) -> bool {
        self.grains.get(index).is_some_and(|grain| {
            let bytes = data.get(..grain.run.len as usize);
            bytes.is_some_and(|bytes| self.chunker.digest(bytes) == grain.digest)
        })
    }

    /// The first of the `starts` at which `data` has a grain, and that grain's index. Of short
    /// grains it finds only the old version's last, at the end of the data.
    fn search(&self, data: &[u8], starts: Range<usize>) -> Option<(usize, usize)> {
        self.search_whole_grains(data, starts.clone()).or_else(|| {
            let last = self.grains.len() - 1;
            let start = data.len().checked_sub(self.grains[last].run.len as usize)?;
            (starts.contains(&start) && self.is_at(last, &data[start..])).then_some((start, last))
        })
    }

    fn search_whole_grains(&self, data: &[u8], starts: Range<usize>) -> Option<(usize, usize)> {
        let mut sum = RollingSum::of(data.get(starts.start..starts.start + GRAIN)?);
        let mut false_alarms = 0;
        for start in starts.clone() {
            let (word, bit) = self.filter_bit(sum.value());
            if self.filter[word] & bit != 0
                && false_alarms <= (start - starts.start) / BYTES_PER_FALSE_ALARM + 4
                && self.sums.contains(&sum.value())
            {
                let digest = self.chunker.digest(&data[start..start + GRAIN]);
                match self.by_digest.get(&digest) {
                    Some(&index) if self.grains[index].run.len as usize == GRAIN => {
                        return Some((start, index));
                    }
                    _ => false_alarms += 1,
                }
            }
            sum.roll(data[start], *data.get(start + GRAIN)?);
        }
        None
    }
}
