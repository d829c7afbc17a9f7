//! A match finder whose buckets are rows of recent positions.
//!
//! Each position has a tag byte from its hash. One vector comparison picks a row's candidates,
//! and their loads overlap; a hash chain would wait for one cache miss after another.

use super::table_bits;
use super::window::{Window, hash};
use crate::base::buffer::Buffer;
use crate::base::simd;

/// Rows are fetched this many positions before they are needed.
const AHEAD: usize = 8;
/// Of a longer gap, only the two ends are entered: the middle of a long match is known already.
const LONGEST_GAP: usize = 128;

pub(super) struct RowStorage<const WIDTH: usize> {
    tags: Buffer,
    positions: Buffer<u32>,
    heads: Buffer,
    most_bits: u32,
    bits: u32,
}

impl<const WIDTH: usize> RowStorage<WIDTH> {
    pub(super) fn new(most_bits: u32) -> Self {
        let (tags, positions, heads) = Default::default();
        Self { tags, positions, heads, most_bits, bits: 0 }
    }

    pub(super) fn reset(&mut self, len: usize) {
        self.bits = table_bits(len / WIDTH, self.most_bits);
        self.tags.zeroed(WIDTH << self.bits);
        self.positions.zeroed(WIDTH << self.bits);
        self.heads.zeroed(1 << self.bits);
    }

    /// The rows, ready for a block that begins at `start`.
    #[inline(always)]
    pub(super) fn rows<'a, const HASHED: u32>(
        &'a mut self,
        window: Window<'a>,
        start: usize,
    ) -> Rows<'a, WIDTH, HASHED> {
        let count = 1 << self.bits;
        Rows {
            tags: &mut self.tags.as_chunks_mut().0[..count],
            positions: &mut self.positions.as_chunks_mut().0[..count],
            heads: &mut self.heads[..count],
            shift: 56 - self.bits,
            window,
            entered: start,
        }
    }
}

/// Hashes `HASHED` bytes.
pub(super) struct Rows<'a, const WIDTH: usize, const HASHED: u32> {
    tags: &'a mut [[u8; WIDTH]],
    positions: &'a mut [[u32; WIDTH]],
    /// Where each row's newest entry is. Older ones follow, wrapping round.
    heads: &'a mut [u8],
    shift: u32,
    window: Window<'a>,
    /// Positions before this are in the rows, or were skipped.
    entered: usize,
}

impl<const WIDTH: usize, const HASHED: u32> Rows<'_, WIDTH, HASHED> {
    /// The row and tag of `at`. Also asks for the row of a later position.
    #[inline(always)]
    fn locate(&self, at: usize) -> (usize, u8) {
        let words = self.window.bytes::<{ AHEAD + 8 }>(at).as_chunks::<8>().0;
        let key = |word: [u8; 8]| (hash::<HASHED>(u64::from_le_bytes(word)) >> self.shift) as usize;
        let (now, later) = (key(words[0]), key(words[AHEAD / 8]));
        simd::prefetch(self.heads, later >> 8);
        simd::prefetch(self.tags, later >> 8);
        simd::prefetch(self.positions, later >> 8);
        (now >> 8, now as u8)
    }

    #[inline(always)]
    fn enter(&mut self, (row, tag): (usize, u8), at: usize) {
        let head = usize::from(self.heads[row].wrapping_sub(1)) % WIDTH;
        self.heads[row] = head as u8;
        self.tags[row][head] = tag;
        self.positions[row][head] = at as u32;
    }

    /// Leaves out the positions before `at` that are not entered yet.
    #[inline(always)]
    pub(super) fn skip_to(&mut self, at: usize) {
        self.entered = self.entered.max(at);
    }

    /// The longest match at `at` among `depth` candidates, as length and offset. Positions must
    /// be asked in ascending order.
    #[inline(always)]
    pub(super) fn longest(&mut self, at: usize, depth: u32) -> (usize, usize) {
        if at - self.entered > LONGEST_GAP {
            for position in self.entered..self.entered + LONGEST_GAP * 3 / 4 {
                self.enter(self.locate(position), position);
            }
            self.entered = at - LONGEST_GAP / 4;
        }
        for position in self.entered..at {
            self.enter(self.locate(position), position);
        }
        let (row, tag) = self.locate(at);
        let head = usize::from(self.heads[row]) % WIDTH;
        let hits = simd::find_mask(&self.tags[row], tag);
        let mut hits = (hits >> head | hits << 1 << (WIDTH - 1 - head)) & u64::MAX >> (64 - WIDTH);

        // Length above position: the greatest is the longest match, and of those the nearest.
        let mut best = 0;
        for _ in 0..hits.count_ones().min(depth) {
            let from = self.positions[row][(head + hits.trailing_zeros() as usize) % WIDTH];
            hits &= hits - 1;
            let length = self.window.match_length(from as usize, at);
            best = best.max((length as u64) << 32 | u64::from(from));
        }
        self.enter((row, tag), at);
        self.entered = at + 1;
        ((best >> 32) as usize, at - best as u32 as usize)
    }
}
