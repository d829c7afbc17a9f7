//! What every parser does with its input: load, hash, compare.
#![allow(unsafe_code)]

use crate::base::simd;
use crate::codec::lz::WINDOW_SLACK;
use crate::codec::lz::symbols::Sequence;

/// The most bytes that are compared without a branch.
pub(super) const VERY_WIDE: usize = 64;

/// The bytes up to the end of the current block, and slack behind them.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    padded: &'a [u8],
    pub(super) end: usize,
}

impl<'a> Window<'a> {
    pub(super) fn new(padded: &'a [u8], end: usize) -> Self {
        Self { padded: &padded[..end + WINDOW_SLACK], end }
    }

    pub(super) fn padded(&self) -> &'a [u8] {
        self.padded
    }

    /// The bytes from `at`, which is at most `end`. Checking `at` against `end` and not against
    /// the slice lets the compiler merge the check with the parser's loop condition.
    #[inline(always)]
    pub(super) fn bytes<const N: usize>(&self, at: usize) -> &'a [u8; N] {
        const { assert!(N <= WINDOW_SLACK) };
        assert!(at <= self.end);
        // SAFETY: `padded` is `end + WINDOW_SLACK` long.
        unsafe { &*self.padded.as_ptr().add(at).cast() }
    }

    /// Where `at` is, for reads anywhere in the window and its slack.
    #[inline(always)]
    pub(super) fn address(&self, at: usize) -> *const u8 {
        self.padded.as_ptr().wrapping_add(at)
    }

    #[inline(always)]
    pub(super) fn byte(&self, at: usize) -> u8 {
        self.bytes::<1>(at)[0]
    }

    #[inline(always)]
    pub(super) fn u32(&self, at: usize) -> u32 {
        u32::from_le_bytes(*self.bytes(at))
    }

    #[inline(always)]
    pub(super) fn u64(&self, at: usize) -> u64 {
        u64::from_le_bytes(*self.bytes(at))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, at: usize) {
        simd::prefetch(self.padded, at);
    }

    /// How many of the next 32 bytes agree, slack included.
    #[inline(always)]
    fn common_prefix(&self, from: usize, at: usize) -> usize {
        simd::equal_mask_wide(self.bytes(from), self.bytes(at)).trailing_ones() as usize
    }

    /// How many of the next [`VERY_WIDE`] bytes agree, slack included.
    #[inline(always)]
    pub(super) fn very_wide_prefix(&self, from: usize, at: usize) -> usize {
        let halves = |at: usize| self.bytes::<VERY_WIDE>(at).as_chunks().0;
        let equal = |half: usize| simd::equal_mask_wide(&halves(from)[half], &halves(at)[half]);
        (u64::from(equal(0)) | u64::from(equal(1)) << 32).trailing_ones() as usize
    }

    /// The length of the match at `at` with the earlier bytes at `from`, within the block.
    #[inline(always)]
    pub(super) fn match_length(&self, from: usize, at: usize) -> usize {
        self.match_length_up_to(from, at, usize::MAX)
    }

    #[inline(always)]
    pub(super) fn match_length_up_to(&self, from: usize, at: usize, most: usize) -> usize {
        let room = most.min(self.end - at);
        let mut length = self.common_prefix(from, at);
        let mut step = length;
        while step == 32 && length < room {
            step = self.common_prefix(from + length, at + length);
            length += step;
        }
        length.min(room)
    }

    /// If a match that ends at `from` and `at` goes on within a few bytes, after how many; else 0.
    #[inline(always)]
    pub(super) fn gap(&self, from: usize, at: usize) -> usize {
        let equal = simd::equal_mask_wide(self.bytes(from), self.bytes(at));
        (equal & equal >> 1 & equal >> 2).trailing_zeros() as usize % 32
    }

    /// How far that match extends backwards, down to `anchor`.
    #[inline(always)]
    pub(super) fn match_length_before(&self, from: usize, at: usize, anchor: usize) -> usize {
        let mut length = 0;
        // Eight at a time settles nearly every case without a branch on the data.
        while from >= length + 8 {
            let difference = self.u64(from - length - 8) ^ self.u64(at - length - 8);
            length += difference.leading_zeros() as usize / 8;
            if difference != 0 || length >= at - anchor {
                break;
            }
        }
        length.min(at - anchor)
    }

    /// Records the match of `length` at `at`, grown backwards over the literals since `anchor`.
    #[inline(always)]
    pub(super) fn emit(
        &self,
        anchor: usize,
        (at, length, offset): (usize, usize, usize),
        out: &mut Vec<Sequence>,
    ) {
        let before = self.match_length_before(at - offset, at, anchor);
        let (run, length) = ((at - before - anchor) as u32, (length + before) as u32);
        out.push(Sequence { run, length, offset: offset as u32 });
    }
}

/// Mixes the first `bytes` bytes of `word` into the top bits of the result.
#[inline(always)]
pub(super) fn hash(word: u64, bytes: u32) -> u64 {
    word.wrapping_mul(0x9e37_79b1_85eb_ca87 << (64 - 8 * bytes))
}
