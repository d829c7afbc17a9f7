//! What the optimal parser expects each symbol to cost.

use super::MOST_NICE;
use super::tally::Counts;
use crate::codec::huffman::estimate::log2;
use crate::codec::huffman::histogram::{Histogram, histogram};
use crate::codec::lz::symbols::{
    LONG_LENGTH, LONG_RUN, MIN_MATCH, NEW_OFFSET, Stream, split_excess, split_offset, token,
    token_fields,
};

/// Prices are in this fraction of a bit.
pub(super) const BIT: i32 = 32;
/// The parser prices this many lengths at once.
pub(super) const GROUP: usize = 8;

const STREAMS: usize = Stream::ALL.len();
const RUN_FIELDS: usize = LONG_RUN as usize + 1;
const SHORTEST_LONG: usize = MIN_MATCH + LONG_LENGTH as usize;

/// How often each stream is expected to have each symbol.
#[derive(Clone)]
pub(crate) struct Statistics([[f32; 256]; STREAMS]);

impl Statistics {
    /// A weak guess: short runs, short matches, and literals like all of `content`.
    pub(super) fn guess(content: &[u8]) -> Self {
        let mut counts = [[0.0; 256]; STREAMS];
        counts[Stream::Literals as usize] = histogram(content).map(|count| 0.1 * count as f32);
        for symbol in 0..=255 {
            let (run, length) = token_fields(symbol);
            counts[Stream::Tokens as usize][usize::from(symbol)] =
                60.0 / f32::from(1 + run * run) / f32::from(2 + length);
            for stream in [Stream::Runs, Stream::Lengths] {
                counts[stream as usize][usize::from(symbol)] = 30.0 / (3.0 + f32::from(symbol));
            }
            counts[Stream::Offsets as usize][usize::from(symbol)] = f32::from(symbol < 128);
        }
        Self(counts)
    }

    pub(crate) fn new(streams: &[Histogram; STREAMS]) -> Self {
        Self(streams.each_ref().map(|counts| counts.map(|count| count as f32)))
    }

    /// Lets the counts fade, and adds those of the next block.
    pub(super) fn learn(&mut self, block: &Counts) {
        /// About this many symbols of each stream are remembered.
        const MEMORY: f32 = 8000.0;
        for (counts, more) in self.0.iter_mut().zip(&block.streams) {
            let fade = (MEMORY / counts.iter().sum::<f32>()).min(1.0);
            for (count, &more) in counts.iter_mut().zip(more) {
                *count = *count * fade + more as f32;
            }
        }
    }
}

/// Prices by symbol, and by length for the parser's inner loop.
pub(super) struct Prices {
    symbols: [[i32; 256]; STREAMS],
    /// The share of a token's price that its run field accounts for.
    run_fields: [i32; RUN_FIELDS],
    /// [`Self::length`], by whether the offset is new and by the run field.
    lengths: [[[i32; GROUP + MOST_NICE + GROUP]; RUN_FIELDS]; 2],
}

impl Default for Prices {
    fn default() -> Self {
        Self { symbols: [[0; _]; _], run_fields: [0; _], lengths: [[[0; _]; _]; _] }
    }
}

impl Prices {
    #[inline(always)]
    pub(super) fn set(&mut self, statistics: &Statistics) {
        /// Added to every count: what was not chosen must stay affordable, or it never is again.
        const PRIOR: f32 = 0.4;
        /// A token is charged this much more: a parse with fewer of them comes out smaller than
        /// its prices say, and decodes faster. More gains 0.5% where literals are mostly hex digits,
        /// and loses 0.2% elsewhere.
        const TOKEN_SURCHARGE: i32 = BIT;
        let total = |counts: &[f32; 256]| log2(counts.iter().sum::<f32>() + PRIOR * 128.0);
        for (prices, counts) in self.symbols.iter_mut().zip(&statistics.0) {
            let whole = total(counts);
            for (price, &count) in prices.iter_mut().zip(counts) {
                *price = ((whole - log2(count + PRIOR)).clamp(1.0, 12.0) * BIT as f32) as i32;
            }
        }
        self.symbols[Stream::Tokens as usize].iter_mut().for_each(|it| *it += TOKEN_SURCHARGE);
        let tokens = &statistics.0[Stream::Tokens as usize];
        let whole = total(tokens);
        self.run_fields = std::array::from_fn(|run| {
            let with_run = |half: usize| tokens[half + run * 16..][..16].iter().sum::<f32>();
            let count = with_run(0) + with_run(NEW_OFFSET.into()) + PRIOR * 16.0;
            ((whole - log2(count)) * BIT as f32) as i32
        });

        let excesses: [i32; MOST_NICE] =
            std::array::from_fn(|excess| self.excess(Stream::Lengths, Some(excess as u32)));
        for is_new in [false, true] {
            for run in 0..=LONG_RUN {
                let first = usize::from(token(is_new, run, MIN_MATCH as u32));
                let tokens = &self.symbols[Stream::Tokens as usize][first..][..16];
                let prices = &mut self.lengths[usize::from(is_new)][run as usize][GROUP..];
                prices[MIN_MATCH..=SHORTEST_LONG].copy_from_slice(tokens);
                for (price, excess) in prices[SHORTEST_LONG..].iter_mut().zip(excesses) {
                    *price = tokens[LONG_LENGTH as usize] + excess;
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn symbol(&self, stream: Stream, symbol: u8) -> i32 {
        self.symbols[stream as usize][usize::from(symbol)]
    }

    #[inline(always)]
    fn excess(&self, stream: Stream, excess: Option<u32>) -> i32 {
        excess
            .map(split_excess)
            .map_or(0, |split| self.symbol(stream, split.symbol) + split.width as i32 * BIT)
    }

    /// What a run is charged before its token is known, so that paths compare fairly.
    #[inline(always)]
    pub(super) fn run(&self, run: u32) -> i32 {
        self.run_field(run) + self.excess(Stream::Runs, run.checked_sub(LONG_RUN))
    }

    #[inline(always)]
    pub(super) fn run_field(&self, run: u32) -> i32 {
        self.run_fields[run.min(LONG_RUN) as usize]
    }

    /// The token and any excess length of a match after `run` literals.
    #[inline(always)]
    pub(super) fn length(&self, is_new: bool, run: u32, length: u32) -> i32 {
        self.symbol(Stream::Tokens, token(is_new, run, length))
            + self.excess(Stream::Lengths, length.checked_sub(SHORTEST_LONG as u32))
    }

    /// [`Self::length`] for each length up to [`MOST_NICE`], with a group of spares before and after.
    #[inline(always)]
    pub(super) fn lengths(&self, is_new: bool, run: u32) -> &[i32] {
        &self.lengths[usize::from(is_new)][run.min(LONG_RUN) as usize]
    }

    /// An offset that is not a recent one.
    #[inline(always)]
    pub(super) fn offset(&self, offset: u32) -> i32 {
        let split = split_offset(offset);
        self.symbol(Stream::Offsets, split.symbol) + split.width as i32 * BIT
    }
}
