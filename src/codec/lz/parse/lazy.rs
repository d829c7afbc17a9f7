//! Levels 5 to 7: before taking a match, see whether the next position has a better one.

use super::Strategy;

use super::rows::{RowStorage, Rows};
use super::window::Window;
use crate::base::cpu;
use crate::codec::lz::symbols::{MIN_MATCH, Sequence};

/// After this many literals in a row, the search moves a byte faster.
const PATIENCE: usize = 256;
/// What a matched byte saves, and what the token and offset symbol of a match cost, in bits.
const BYTE_BITS: i32 = 5;
const MATCH_BITS: i32 = 6;
/// A later match must gain this much more for each literal that it leaves.
const DELAY_BITS: i32 = 2;
/// A match this long is taken without looking further.
const LONG_ENOUGH: usize = 64;

/// Rows hold `WIDTH` positions, and a match may be put off by `LOOKAHEAD` bytes at a time.
pub(super) struct Lazy<const WIDTH: usize, const LOOKAHEAD: usize> {
    storage: RowStorage<WIDTH>,

    hashed: u32,
    depth: u32,
}

impl<const WIDTH: usize, const LOOKAHEAD: usize> Lazy<WIDTH, LOOKAHEAD> {
    pub(super) fn new(row_bits: u32, depth: u32) -> Self {
        Self { storage: RowStorage::new(row_bits), hashed: 8, depth }
    }
}

impl<const WIDTH: usize, const LOOKAHEAD: usize> Strategy for Lazy<WIDTH, LOOKAHEAD> {
    fn reset(&mut self, len: usize) {
        self.storage.reset(len);
    }

    fn set_hashed(&mut self, bytes: u32) {
        self.hashed = bytes;
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        cpu::dispatch(
            #[inline(always)]
            move || {
                let rows = self.storage.rows(window, start, self.hashed);
                Search { rows, window, depth: self.depth, recent: [1; 2] }
                    .parse::<LOOKAHEAD>(start, out);
            },
        );
    }
}

#[derive(Clone, Copy)]
struct Choice {
    length: usize,
    offset: usize,
    /// Roughly the bits saved over literals.
    gain: i32,
}

/// The parse of one block.
struct Search<'a, const WIDTH: usize> {
    rows: Rows<'a, WIDTH>,

    window: Window<'a>,
    depth: u32,
    /// The current offset and the one before.
    recent: [usize; 2],
}

impl<const WIDTH: usize> Search<'_, WIDTH> {
    #[inline(always)]
    fn best_at(&mut self, at: usize) -> Choice {
        let (length, offset) = self.rows.longest(at, self.depth);
        let gain = length as i32 * BYTE_BITS - MATCH_BITS - (offset | 1).ilog2() as i32;
        let mut best = Choice { length, offset, gain: if length < 4 { 0 } else { gain } };
        for (offset, bits) in self.recent.into_iter().zip([0, 3]) {
            if (self.window.u32(at) ^ self.window.u32(at - offset)) << 8 == 0 {
                let length = self.window.match_length(at - offset, at);
                let gain = length as i32 * BYTE_BITS - MATCH_BITS - bits;
                if gain > best.gain {
                    best = Choice { length, offset, gain };
                }
            }
        }
        best
    }

    #[inline(always)]
    fn parse<const LOOKAHEAD: usize>(mut self, start: usize, out: &mut Vec<Sequence>) {
        let limit = self.window.end.saturating_sub(MIN_MATCH + LOOKAHEAD);
        let (mut anchor, mut at) = (start, start.max(1));
        while at < limit {
            let mut best = self.best_at(at);
            if best.gain <= 0 {
                at += 1 + (at - anchor) / PATIENCE;
                self.rows.skip_to(at);
                continue;
            }
            let mut ahead = 1;
            while ahead <= LOOKAHEAD && at < limit && best.length < LONG_ENOUGH {
                let later = self.best_at(at + ahead);
                if later.gain > best.gain + DELAY_BITS * ahead as i32 {
                    (best, at, ahead) = (later, at + ahead, 0);
                }
                ahead += 1;
            }
            self.window.emit(anchor, (at, best.length, best.offset), out);
            if best.offset != self.recent[0] {
                self.recent = [best.offset, self.recent[0]];
            }
            at += best.length;
            anchor = at;
        }
    }
}
