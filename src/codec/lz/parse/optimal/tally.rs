//! Counting the symbols that sequences will become.

use crate::codec::huffman::histogram::{self, Histogram};
use crate::codec::lz::symbols::{
    LONG_LENGTH, LONG_RUN, MIN_MATCH, RECENT_OFFSETS, Sequence, Split, Stream, split_excess,
    split_offset, token,
};

/// The offsets that need no extra bits, the current one first.
pub(super) type Recent = [u32; 1 + RECENT_OFFSETS];
pub(super) const FIRST_RECENT: Recent = [1, 2, 3, 4, 5, 6, 7, 8, 9];

#[inline(always)]
pub(super) fn after_match(recent: &Recent, offset: u32) -> Recent {
    if offset == recent[0] {
        return *recent;
    }
    std::array::from_fn(|age| age.checked_sub(1).map_or(offset, |younger| recent[younger]))
}

/// How often each stream has each symbol, and how many extra bits go with them.
#[derive(Clone)]
pub(crate) struct Counts {
    pub(crate) streams: [Histogram; Stream::ALL.len()],
    pub(crate) extra_bits: u32,
}

impl Default for Counts {
    fn default() -> Self {
        Self { streams: [[0; 256]; _], extra_bits: 0 }
    }
}

impl Counts {
    /// Those of a block with this content, parsed as `sequences`.
    pub(crate) fn of(mut content: &[u8], sequences: &[Sequence]) -> Self {
        let (mut counts, mut tally) = (Self::default(), Tally::default());
        for sequence in sequences {
            counts.add_literals(&content[..sequence.run as usize]);
            tally.add_match(sequence, &mut counts);
            content = &content[(sequence.run + sequence.length) as usize..];
        }
        counts.add_literals(content);
        counts
    }

    pub(crate) fn add_literals(&mut self, literals: &[u8]) {
        histogram::add_plainly(&mut self.streams[Stream::Literals as usize], literals);
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, more: &Self) {
        for (sum, more) in self.streams.iter_mut().zip(&more.streams) {
            histogram::add(sum, more);
        }
        self.extra_bits += more.extra_bits;
    }

    fn add_symbol(&mut self, stream: Stream, symbol: u8) {
        self.streams[stream as usize][usize::from(symbol)] += 1;
    }

    fn add_value(&mut self, stream: Stream, value: Split) {
        self.add_symbol(stream, value.symbol);
        self.extra_bits += value.width;
    }
}

/// Follows the recent offsets through one block's sequences.
pub(crate) struct Tally(Recent);

impl Default for Tally {
    fn default() -> Self {
        Self(FIRST_RECENT)
    }
}

impl Tally {
    /// Counts all of the next sequence but its literals.
    pub(crate) fn add_match(&mut self, sequence: &Sequence, counts: &mut Counts) {
        let &Sequence { run, length, offset } = sequence;
        counts.add_symbol(Stream::Tokens, token(offset != self.0[0], run, length));
        if let Some(excess) = run.checked_sub(LONG_RUN) {
            counts.add_value(Stream::Runs, split_excess(excess));
        }
        if let Some(excess) = length.checked_sub(MIN_MATCH as u32 + LONG_LENGTH) {
            counts.add_value(Stream::Lengths, split_excess(excess));
        }
        match self.0.iter().position(|&recent| recent == offset) {
            Some(0) => {}
            Some(age) => counts.add_symbol(Stream::Offsets, age as u8 - 1),
            None => counts.add_value(Stream::Offsets, split_offset(offset)),
        }
        self.0 = after_match(&self.0, offset);
    }
}
