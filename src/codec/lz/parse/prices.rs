//! What the optimal parser expects each symbol to cost, from the symbols it has chosen lately.

use super::window::Window;
use crate::codec::huffman::estimate::log2;
use crate::codec::lz::symbols::{
    LONG_LENGTH, LONG_RUN, MIN_MATCH, NEW_OFFSET, Sequence, Stream, split_excess, split_offset,
    token, token_fields,
};

/// Prices are in this fraction of a bit.
const UNIT: f32 = 32.0;
/// Counts fade so that about this many symbols of each stream are remembered.
const MEMORY: f32 = 8000.0;
/// Added to every count: what was not chosen lately must stay affordable, or it never is again.
const PRIOR: f32 = 0.4;

/// The offsets that the parser keeps track of, the current one first.
pub(super) type Recent = [u32; 4];
pub(super) const FIRST_RECENT: Recent = [1, 2, 3, 4];

#[inline(always)]
pub(super) fn after_match(recent: Recent, offset: u32) -> Recent {
    if offset == recent[0] { recent } else { [offset, recent[0], recent[1], recent[2]] }
}

#[derive(Clone)]
pub(super) struct Statistics([[f32; 256]; Stream::ALL.len()]);

impl Statistics {
    /// A weak guess: short runs, short matches, and the literals of the first block.
    pub(super) fn guess(window: Window<'_>, start: usize) -> Self {
        let mut counts = [[0.0; 256]; 5];
        for at in start..window.end {
            counts[Stream::Literals as usize][usize::from(window.byte(at))] += 0.1;
        }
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

    /// Adds the block at `start`, parsed as `sequences`.
    pub(super) fn learn(&mut self, window: Window<'_>, start: usize, sequences: &[Sequence]) {
        for counts in &mut self.0 {
            let fade = (MEMORY / counts.iter().sum::<f32>()).min(1.0);
            counts.iter_mut().for_each(|count| *count *= fade);
        }
        let mut count =
            |stream: Stream, symbol: u8| self.0[stream as usize][usize::from(symbol)] += 1.0;
        let (mut at, mut recent) = (start, FIRST_RECENT);
        for &Sequence { run, length, offset } in sequences {
            (at..at + run as usize).for_each(|at| count(Stream::Literals, window.byte(at)));
            at += (run + length) as usize;
            count(Stream::Tokens, token(offset != recent[0], run, length));
            if let Some(excess) = run.checked_sub(LONG_RUN) {
                count(Stream::Runs, split_excess(excess).symbol);
            }
            if let Some(excess) = length.checked_sub(MIN_MATCH as u32 + LONG_LENGTH) {
                count(Stream::Lengths, split_excess(excess).symbol);
            }
            match recent.iter().position(|&recent| recent == offset) {
                Some(0) => {}
                Some(age) => count(Stream::Offsets, age as u8 - 1),
                None => count(Stream::Offsets, split_offset(offset).symbol),
            }
            recent = after_match(recent, offset);
        }
        (at..window.end).for_each(|at| count(Stream::Literals, window.byte(at)));
    }
}

pub(super) struct Prices {
    symbols: [[i32; 256]; Stream::ALL.len()],
    /// The share of a token's price that its run field accounts for.
    run_fields: [i32; LONG_RUN as usize + 1],
}

impl Prices {
    pub(super) fn new(statistics: &Statistics) -> Self {
        let total = |counts: &[f32; 256]| log2(counts.iter().sum::<f32>() + PRIOR * 128.0);
        let symbols = statistics.0.each_ref().map(|counts| {
            let whole = total(counts);
            counts.map(|count| ((whole - log2(count + PRIOR)).clamp(1.0, 12.0) * UNIT) as i32)
        });
        let tokens = &statistics.0[Stream::Tokens as usize];
        let run_fields = std::array::from_fn(|run| {
            let with_run = |half: usize| tokens[half + run * 16..][..16].iter().sum::<f32>();
            let count = with_run(0) + with_run(NEW_OFFSET.into()) + PRIOR * 16.0;
            ((total(tokens) - log2(count)) * UNIT) as i32
        });
        Self { symbols, run_fields }
    }

    #[inline(always)]
    pub(super) fn symbol(&self, stream: Stream, symbol: u8) -> i32 {
        self.symbols[stream as usize][usize::from(symbol)]
    }

    #[inline(always)]
    fn excess(&self, stream: Stream, excess: Option<u32>) -> i32 {
        excess
            .map(split_excess)
            .map_or(0, |split| self.symbol(stream, split.symbol) + split.width as i32 * UNIT as i32)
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
    pub(super) fn token(&self, new_offset: bool, run: u32, length: u32) -> i32 {
        self.symbol(Stream::Tokens, token(new_offset, run, length))
            + self.excess(Stream::Lengths, length.checked_sub(MIN_MATCH as u32 + LONG_LENGTH))
    }

    #[inline(always)]
    pub(super) fn offset(&self, offset: u32) -> i32 {
        let split = split_offset(offset);
        self.symbol(Stream::Offsets, split.symbol) + split.width as i32 * UNIT as i32
    }
}
