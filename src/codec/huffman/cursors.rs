//! Where each lane of a decoder stands, and the refill that both kernels share.
//!
//! A refill loads 57 or more bits with a marker bit below them. How far the marker has moved by
//! the next refill tells how many bits were used, so nothing is counted per symbol and no refill
//! needs a branch. The end of the input is checked once for many rounds.
#![allow(unsafe_code)]

use super::lengths::MAX_CODE_LENGTH;
use crate::base::bits::BitSource;

/// Lookups per refill.
pub(super) const ROUND: usize = 5;
const _: () = assert!(ROUND * MAX_CODE_LENGTH as usize + 7 < 64, "the marker stays in its word");
/// A marker within its word is at most this many whole bytes up.
const BYTES_PER_ROUND: usize = 7;

pub(super) struct Cursors<'a, const LANES: usize> {
    padded: &'a [u8],
    /// Where each lane's word was loaded. Damage can put one past the end.
    pub(super) at: [*const u8; LANES],
    /// Each lane's unused bits, at the top. Kernels shift out up to [`ROUND`] codes per refill.
    pub(super) bits: [u64; LANES],
}

impl<'a, const LANES: usize> Cursors<'a, LANES> {
    /// The lanes hold no bits until the first refill.
    #[inline(always)]
    pub(super) fn new(source: BitSource<'a>, positions: [usize; LANES]) -> Self {
        let padded = source.readable();
        let mut cursors = Self { padded, at: [padded.as_ptr(); LANES], bits: [0; LANES] };
        for (lane, position) in positions.into_iter().enumerate() {
            cursors.at[lane] = padded.as_ptr().wrapping_add(position / 8);
            cursors.bits[lane] = 1 << (position % 8);
        }
        cursors
    }

    /// How many refills are sure to stay inside the input.
    #[inline(always)]
    pub(super) fn safe_rounds(&self) -> usize {
        let furthest = (0..LANES).fold(0, |furthest, lane| self.byte(lane).max(furthest));
        self.padded.len().saturating_sub(furthest + 8) / BYTES_PER_ROUND
    }

    /// # Safety
    /// At most [`Self::safe_rounds`] calls may follow each call of that.
    #[inline(always)]
    pub(super) unsafe fn refill(&mut self) {
        for lane in 0..LANES {
            let used = self.bits[lane].trailing_zeros();
            // SAFETY: the lane moves by at most BYTES_PER_ROUND, which `safe_rounds` allowed for.
            let word = unsafe {
                self.at[lane] = self.at[lane].add(used as usize / 8);
                self.at[lane].cast::<u64>().read_unaligned()
            };
            self.bits[lane] = (u64::from_be(word) | 1) << (used % 8);
        }
    }

    /// The position of the lane's first unused bit.
    #[inline(always)]
    pub(super) fn position(&self, lane: usize) -> usize {
        self.byte(lane) * 8 + self.bits[lane].trailing_zeros() as usize
    }

    #[inline(always)]
    fn byte(&self, lane: usize) -> usize {
        self.at[lane].addr().wrapping_sub(self.padded.as_ptr().addr())
    }
}

/// Decodes the end of one lane, wherever in or past the input that is. `lookup` gives the symbol
/// that some bits begin with, and its length.
#[inline(always)]
pub(super) fn finish_lane(
    source: BitSource<'_>,
    position: &mut usize,
    out: &mut [u8],
    lookup: impl Fn(u64) -> (u8, u8),
) {
    for symbol in out {
        let length;
        (*symbol, length) = lookup(source.peek(*position));
        *position += usize::from(length);
    }
}
