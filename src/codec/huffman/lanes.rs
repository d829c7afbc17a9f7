//! How a stream of symbols is shared among lanes.
//!
//! Decoding one bit string is a chain of dependent loads. A block therefore holds several, and
//! the decoder advances them in turn so that the processor overlaps their chains.

use std::ops::Range;

/// Six lanes and their output pointers just fit the registers of x86-64.
pub(crate) const MAX_LANES: usize = 6;

/// The lane counts that a block may use, by their two-bit code.
pub(crate) const LANE_COUNTS: [usize; 4] = [1, 2, 4, MAX_LANES];

/// The symbols of a stream that go to `lane`. The last lane takes the remainder.
#[inline(always)]
pub(crate) fn share(symbols: usize, lanes: usize, lane: usize) -> Range<usize> {
    let each = symbols / lanes;
    lane * each..if lane + 1 == lanes { symbols } else { (lane + 1) * each }
}
