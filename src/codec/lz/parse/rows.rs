//! A match finder whose buckets are rows of recent positions.
//!
//! A row is sixteen or more [`entries`], the newest first, and begins a cache line. So entering a
//! position costs one miss. One vector comparison of the tags picks a row's candidates, and their
//! loads overlap; a hash chain would wait for one miss after another.

use super::entries::{self, POSITIONS};
use super::table_bits;
use super::window::{Window, hash};
use crate::base::buffer::Buffer;
use crate::base::simd;

/// Rows are fetched this many positions before they are needed.
const AHEAD: usize = 16;
/// Of a longer gap, only the two ends are entered: the middle of a long match is known already.
const LONGEST_GAP: usize = 128;
/// The entries in a cache line.
const LINE: usize = 16;

/// The memory of the rows, which outlasts a block.
pub(super) struct RowStorage<const WIDTH: usize> {
    entries: Buffer<u32>,
    most_bits: u32,
    bits: u32,
}

impl<const WIDTH: usize> RowStorage<WIDTH> {
    pub(super) fn new(most_bits: u32) -> Self {
        Self { entries: Buffer::default(), most_bits, bits: 0 }
    }

    pub(super) fn reset(&mut self, len: usize) {
        self.bits = table_bits(len / WIDTH, self.most_bits);
        self.entries.zeroed(WIDTH << self.bits);
    }

    /// The rows, ready for a block that begins at `start`, under a hash of `hashed` bytes.
    #[inline(always)]
    pub(super) fn rows<'a>(
        &'a mut self,
        window: Window<'a>,
        start: usize,
        hashed: u32,
    ) -> Rows<'a, WIDTH> {
        Rows {
            rows: &mut self.entries.as_chunks_mut().0[..1 << self.bits],
            multiplier: hash(1, hashed),
            shift: 56 - self.bits,
            window,
            entered: start,
        }
    }
}

/// The rows while one block is parsed.
pub(super) struct Rows<'a, const WIDTH: usize> {
    rows: &'a mut [[u32; WIDTH]],
    /// Eight bytes times this are their [`hash`].
    multiplier: u64,
    shift: u32,
    window: Window<'a>,
    /// Positions before this are in the rows, or were skipped.
    entered: usize,
}

impl<const WIDTH: usize> Rows<'_, WIDTH> {
    /// Enters `at`, and returns its key and what its row was before. Also asks for the row of a
    /// later position.
    #[inline(always)]
    fn enter(&mut self, at: usize) -> (u32, [u32; WIDTH]) {
        let words = self.window.bytes::<{ AHEAD + 8 }>(at).as_chunks::<8>().0;
        let key_of =
            |word| (u64::from_le_bytes(word).wrapping_mul(self.multiplier) >> self.shift) as u32;
        let (key, later) = (key_of(words[0]), key_of(words[AHEAD / 8]));
        for line in (0..WIDTH).step_by(LINE) {
            simd::prefetch(self.rows.as_flattened(), (later >> 8) as usize * WIDTH + line);
        }
        let row = &mut self.rows[(key >> 8) as usize];
        let before = *row;
        let entry = entries::entry(at, key);
        *row = std::array::from_fn(|place| if place == 0 { entry } else { before[place - 1] });
        (key, before)
    }

    /// Leaves out the positions before `at` that are not entered yet.
    #[inline(always)]
    pub(super) fn skip_to(&mut self, at: usize) {
        self.entered = self.entered.max(at);
    }

    /// The longest match at `at` among `depth` candidates, as length and offset. Positions must
    /// be asked in ascending order, from 1 on.
    #[inline(always)]
    pub(super) fn longest(&mut self, at: usize, depth: u32) -> (usize, usize) {
        if at - self.entered > LONGEST_GAP {
            for position in self.entered..self.entered + LONGEST_GAP * 3 / 4 {
                self.enter(position);
            }
            self.entered = at - LONGEST_GAP / 4;
        }
        for position in self.entered..at {
            self.enter(position);
        }
        let (key, row) = self.enter(at);
        self.entered = at + 1;
        let mut hits = simd::find_mask(&row.map(|entry| entry as u8), key as u8);

        // Length above position: the greatest is the longest match, and of those the nearest.
        let mut best = 0;
        for _ in 0..hits.count_ones().min(depth) {
            let position = (row[hits.trailing_zeros() as usize % WIDTH] >> 8) as usize;
            hits &= hits - 1;
            let from = at - 1 - (at - 1 - position) % POSITIONS;
            let length = self.window.match_length(from, at);
            best = best.max((length as u64) << 32 | from as u64);
        }
        ((best >> 32) as usize, at - best as u32 as usize)
    }
}
