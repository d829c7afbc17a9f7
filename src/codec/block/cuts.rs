//! Where to cut a parsed span into blocks.
//!
//! The span starts as many small parts. The two neighbours that gain most by sharing their codes
//! are joined, over and over, until one part is left. Each part remembers whether it is cheaper
//! whole or as the best blocks of its halves, so a join that loses cannot hide a later one that
//! gains.

use std::ops::Range;

use super::clusters::Clusters;
use super::header::SLOTS;
use super::plans::{STREAMS, Span};
use crate::base::cpu;
use crate::codec::lz::parse::optimal::{Counts, Tally};
use crate::codec::lz::symbols::Sequence;

/// A first part has at least this many literals and tokens.
const PART_SYMBOLS: usize = 64;
/// A range makes about this many first parts at most, which bounds their time and memory.
const PARTS_IN_RANGE: usize = 64;
/// What a block costs beside its codes: its header, and the recent offsets that it forgets.
const BLOCK_BITS: f32 = 160.0;

/// Of each stream, what it costs under the code in each slot.
type Costs = [[f32; SLOTS]; STREAMS];

/// One or more of the first parts, joined.
struct Part {
    /// The index of the first of them.
    start: usize,
    counts: Counts,
    costs: Costs,
    /// As one block.
    whole_bits: f32,
    /// As the best blocks found.
    least_bits: f32,
    /// [`Self::whole_bits`] if it were joined with the next.
    joined_bits: f32,
}

/// Collects the parse of a span, then cuts it.
#[derive(Default)]
pub(super) struct Cutter {
    /// The end and the counts of each first part.
    parts: Vec<(usize, Counts)>,
    start: usize,
}

impl Cutter {
    /// Adds the next `range` of `span`, parsed as `sequences`.
    pub(super) fn add(
        &mut self,
        window: &[u8],
        span: &Span,
        range: Range<usize>,
        sequences: &[Sequence],
    ) {
        self.start = span.range.start;
        let can_end =
            |at: usize| span.filter.is_none_or(|it| it.can_end(&window[span.range.start..at]));
        let saved: usize = sequences.iter().map(|sequence| sequence.length as usize - 1).sum();
        let most = PART_SYMBOLS.max((range.len() - saved) / PARTS_IN_RANGE);
        let mut counts = match self.parts.pop_if(|last| !can_end(last.0)) {
            Some((_, unfinished)) => unfinished,
            None => Counts::default(),
        };
        let (mut at, mut symbols, mut tally) = (range.start, 0, Tally::default());
        for sequence in sequences.iter().map(Some).chain([None]) {
            let run_end = sequence.map_or(range.end, |sequence| at + sequence.run as usize);
            loop {
                if symbols >= most && at < range.end && can_end(at) {
                    self.parts.push((at, std::mem::take(&mut counts)));
                    symbols = 0;
                }
                let literals = &window[at..run_end.min(at + most)];
                counts.add_literals(literals);
                (at, symbols) = (at + literals.len(), symbols + literals.len());
                if at == run_end {
                    break;
                }
            }
            if let Some(sequence) = sequence {
                tally.add_match(sequence, &mut counts);
                (at, symbols) = (at + sequence.length as usize, symbols + 1);
            }
        }
        self.parts.push((range.end, counts));
    }

    /// The blocks of all that was added, with their counts. The cutter is then empty.
    pub(super) fn cut(&mut self, clusters: &[Clusters; STREAMS]) -> Vec<(Range<usize>, Counts)> {
        let ends_block = cpu::dispatch(
            #[inline(always)]
            || self.choose_ends(clusters),
        );
        let (mut blocks, mut start, mut sum) = (Vec::new(), self.start, Counts::default());
        for ((end, counts), ends_block) in self.parts.iter().zip(ends_block) {
            sum.add(counts);
            if ends_block {
                blocks.push((start..*end, std::mem::take(&mut sum)));
                start = *end;
            }
        }
        self.parts.clear();
        blocks
    }

    /// Whether a block ends with each of the first parts.
    #[inline(always)]
    fn choose_ends(&self, clusters: &[Clusters; STREAMS]) -> Vec<bool> {
        let mut ends_block = vec![true; self.parts.len()];
        if self.parts.len() == 1 {
            return ends_block;
        }
        let mut parts: Vec<Box<Part>> = Vec::with_capacity(self.parts.len());
        for (start, (_, counts)) in self.parts.iter().enumerate() {
            let mut costs = [[0.0; SLOTS]; STREAMS];
            for ((costs, clusters), counts) in costs.iter_mut().zip(clusters).zip(&counts.streams) {
                *costs = clusters.costs(counts);
            }
            let (counts, bits) = (counts.clone(), block_bits(counts, &costs, clusters));
            let (whole_bits, least_bits) = (bits, bits);
            parts.push(Box::new(Part {
                start,
                counts,
                costs,
                whole_bits,
                least_bits,
                joined_bits: 0.0,
            }));
        }
        // What joining each part with the next would save.
        let mut gains: Vec<f32> = Vec::with_capacity(parts.len());
        for index in 0..parts.len() - 1 {
            gains.push(try_join(&mut parts[index..], clusters));
        }
        while let Some(best) = gains.iter().copied().reduce(f32::max) {
            let index = gains.iter().position(|&gain| gain == best).unwrap_or(0);
            gains.remove(index);
            let next = parts.remove(index + 1);
            let end = parts.get(index + 1).map_or(self.parts.len(), |after| after.start);
            let part = &mut parts[index];
            part.counts.add(&next.counts);
            part.costs = summed(&part.costs, &next.costs);
            part.whole_bits = part.joined_bits;
            part.least_bits += next.least_bits;
            if part.whole_bits <= part.least_bits {
                part.least_bits = part.whole_bits;
                ends_block[part.start..end - 1].fill(false);
            }
            for (index, gain) in gains.iter_mut().enumerate().take(index + 1).skip(index.max(1) - 1)
            {
                *gain = try_join(&mut parts[index..], clusters);
            }
        }
        ends_block
    }
}

/// Prices the first two of `parts` as one block, and returns what that saves.
#[inline(always)]
fn try_join(parts: &mut [Box<Part>], clusters: &[Clusters; STREAMS]) -> f32 {
    let mut counts = parts[0].counts.clone();
    counts.add(&parts[1].counts);
    parts[0].joined_bits = block_bits(&counts, &summed(&parts[0].costs, &parts[1].costs), clusters);
    parts[0].whole_bits + parts[1].whole_bits - parts[0].joined_bits
}

#[inline(always)]
fn summed(a: &Costs, b: &Costs) -> Costs {
    std::array::from_fn(|stream| std::array::from_fn(|slot| a[stream][slot] + b[stream][slot]))
}

/// The extra bits are left out: they are the same wherever the cuts are.
#[inline(always)]
fn block_bits(counts: &Counts, costs: &Costs, clusters: &[Clusters; STREAMS]) -> f32 {
    let mut bits = BLOCK_BITS;
    for ((costs, clusters), counts) in costs.iter().zip(clusters).zip(&counts.streams) {
        bits += clusters.least_bits(counts, costs);
    }
    bits
}
