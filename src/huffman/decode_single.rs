//! The decoder for short streams: one symbol per lookup, from a table that is quick to build.
//!
//! A round loads 57 or more bits for each lane, with a marker bit below them, and decodes five
//! symbols. How far the marker has moved tells how many bits were used, so nothing is counted
//! per symbol and no refill needs a branch.
#![allow(unsafe_code)]

use super::canonical::{CODE_SPACE, Canonical};
use crate::base::bits::BitSource;

/// Lookups per load: `5 * MAX_CODE_LENGTH + 7` bits leave the marker in the word.
pub(super) const ROUND: usize = 5;

/// Entries that a short fill may write past its end.
const FILL: usize = 16;

/// Maps the next bits to a symbol (high byte) and its length (low byte).
pub(super) struct SingleTable {
    entries: [u16; CODE_SPACE + FILL],
    /// 64 less the longest code: the table is no larger than that code needs.
    shift: u32,
}

#[inline(always)]
pub(super) fn load_marked(source: BitSource<'_>, position: usize) -> u64 {
    (source.word(position) | 1) << (position % 8)
}

/// The position after the bits that were shifted out of `load_marked(_, position)`.
#[inline(always)]
pub(super) fn advance(position: usize, bits: u64) -> usize {
    (position & !7) + bits.trailing_zeros() as usize
}

impl SingleTable {
    pub(super) const EMPTY: Self = Self { entries: [0; CODE_SPACE + FILL], shift: 63 };

    /// `code` has at least two symbols.
    #[inline(always)]
    pub(super) fn build(&mut self, code: &Canonical) {
        let longest = code.longest().max(1);
        self.shift = 64 - longest as u32;
        let order = code.symbols_in_order();
        let (mut first, mut at) = (0, 0);
        for length in 1..=longest {
            let (count, span) = (usize::from(code.shape()[length]), 1 << (longest - length));
            for &symbol in &order[first..first + count] {
                let entries = [u16::from(symbol) << 8 | length as u16; FILL];
                let mut filled = 0;
                while filled < span {
                    self.entries[at + filled..][..FILL].copy_from_slice(&entries);
                    filled += FILL;
                }
                at += span;
            }
            first += count;
        }
    }

    #[inline(always)]
    fn next(&self, bits: &mut u64) -> u8 {
        // SAFETY: `shift` is at least 64 - MAX_CODE_LENGTH, so the index is below CODE_SPACE.
        let entry = unsafe { *self.entries.get_unchecked((*bits >> self.shift) as usize) };
        *bits = bits.wrapping_shl(entry.into());
        (entry >> 8) as u8
    }

    /// Fills `out` from the lanes at `positions`, and moves those on.
    #[inline(always)]
    pub(super) fn decode<const LANES: usize>(
        &self,
        source: BitSource<'_>,
        positions: &mut [usize; LANES],
        out: &mut [u8],
    ) {
        let each = out.len() / LANES;
        let (shared, remainder) = out.split_at_mut(each * LANES);
        let mut at = *positions;
        let mut round = std::convert::identity(
            #[inline(always)]
            |done: usize, symbols: usize| {
                let mut bits = [0; LANES];
                for lane in 0..LANES {
                    bits[lane] = load_marked(source, at[lane]);
                }
                for index in done..done + symbols {
                    for (lane, bits) in bits.iter_mut().enumerate() {
                        let symbol = self.next(bits);
                        // SAFETY: both calls below keep `index < each`, and `lane < LANES`.
                        unsafe { *shared.get_unchecked_mut(lane * each + index) = symbol };
                    }
                }
                for lane in 0..LANES {
                    at[lane] = advance(at[lane], bits[lane]);
                }
            },
        );
        let mut done = 0;
        while done + ROUND <= each {
            round(done, ROUND);
            done += ROUND;
        }
        round(done, each - done);

        const { assert!(LANES - 1 <= ROUND) };
        let mut bits = load_marked(source, at[LANES - 1]);
        for symbol in remainder {
            *symbol = self.next(&mut bits);
        }
        at[LANES - 1] = advance(at[LANES - 1], bits);
        *positions = at;
    }
}
