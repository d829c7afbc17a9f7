//! Encoding 64 symbols at once, by looking them up in one row of sixteen after another.
//!
//! A shuffle looks up sixteen values, and yields 0 for a negative index. Each row holds its
//! difference from the row before, and the indexes fall by sixteen for each row. So a symbol
//! collects the differences up to its own row, which add up to its entry. The time grows with the
//! rows in use, and text uses half of them.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::planes::Planes;
use crate::base::bits::{BIT_SLACK, BitWriter, WIDEST_FIELD};

/// Symbols that are encoded together.
pub(super) const BATCH: usize = 64;
/// So many are joined before any is written. Apart, neither loop waits for the other's results.
pub(super) const MOST_BATCHES: usize = 8;
/// The rows of the symbols below 128, and as many of the others.
const HALF: usize = 8;
/// With more rows than this, looking up each symbol alone is as quick.
const MOST_ROWS: usize = 11;

/// The codewords of each eight symbols at the top of a word, if they fit, and their width.
pub(super) struct Eights {
    pub(super) words: [u64; MOST_BATCHES * BATCH / 8],
    pub(super) widths: [u64; MOST_BATCHES * BATCH / 8],
}

impl Eights {
    /// Writes the first `count` words, unless one is too wide or the room may run short. Asking
    /// that once leaves the loop without a branch.
    #[inline(always)]
    pub(super) fn write_if_all_fit(&self, count: usize, out: &mut BitWriter<'_>) -> bool {
        /// A power of two, and more than the words can fill.
        const REACH: usize = MOST_BATCHES * BATCH;
        let (words, widths) = (&self.words[..count], &self.widths[..count]);
        let margins =
            widths.iter().fold(0, |all, &width| all | u64::from(WIDEST_FIELD).wrapping_sub(width));
        let (mut pending, pending_width) = out.pending();
        let room = out.unwritten().first_chunk_mut::<{ REACH + BIT_SLACK }>();
        let Some(room) = room.filter(|_| margins as i64 >= 0) else { return false };
        let mut position = u64::from(pending_width);
        for (words, widths) in words.as_chunks::<8>().0.iter().zip(widths.as_chunks::<8>().0) {
            for (word, width) in words.iter().zip(widths) {
                pending |= word >> (position % 8);
                room[(position / 8) as usize % REACH..][..8]
                    .copy_from_slice(&pending.to_be_bytes());
                pending <<= (position % 8 + width) & 56;
                position += width;
            }
        }
        out.resume((position / 8) as usize, (pending, (position % 8) as u32));
        true
    }
}

/// One row that has symbols.
#[derive(Clone, Copy, Default)]
struct Row {
    /// How far the indexes fall from the row before, in each byte.
    fall: [u8; 16],
    /// The low and the high bytes of its entries, less those of the row before.
    differences: [u128; 2],
}

/// A code's entries as rows of differences.
pub(super) struct Rows {
    /// The rows of each half of the symbols.
    halves: [[Row; HALF]; 2],
    /// How many each half has.
    used: [usize; 2],
}

impl Rows {
    #[inline(always)]
    pub(super) fn new(planes: &Planes) -> Self {
        let planes: [[[u128; HALF]; 2]; 2] = cast(*planes);
        let (mut halves, mut used) = ([[Row::default(); HALF]; 2], [0; 2]);
        for half in 0..2 {
            let (mut before, mut before_number) = ([0; 2], 0);
            for (number, (&low, &high)) in planes[0][half].iter().zip(&planes[1][half]).enumerate()
            {
                if low | high != 0 {
                    let fall = [16 * (number - before_number) as u8; 16];
                    let differences = [low ^ before[0], high ^ before[1]];
                    halves[half][used[half]] = Row { fall, differences };
                    used[half] += 1;
                    (before, before_number) = ([low, high], number);
                }
            }
        }
        Self { halves, used }
    }

    /// Whether these rows are few enough, and the symbols many enough, to beat a lookup of each.
    #[inline(always)]
    pub(super) fn pay_for(&self, symbols: usize) -> bool {
        symbols >= MOST_BATCHES * BATCH && self.used[0] + self.used[1] <= MOST_ROWS
    }

    /// Joins the codewords of each eight symbols of `batches`, which are at most [`MOST_BATCHES`].
    #[target_feature(enable = "avx2")]
    pub(super) fn join(&self, batches: &[[u8; BATCH]], out: &mut Eights) {
        let words = out.words.as_chunks_mut::<8>().0.iter_mut();
        let widths = out.widths.as_chunks_mut::<8>().0.iter_mut();
        for (batch, (words, widths)) in batches.iter().zip(words.zip(widths)) {
            let [first, second] = self.look_up(cast(*batch));
            let (first, second) = (join_eights(first), join_eights(second));
            (*words, *widths) = (cast([first.0, second.0]), cast([first.1, second.1]));
        }
    }

    /// The low and the high bytes of the entries of two vectors of symbols.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn look_up(&self, symbols: [__m256i; 2]) -> [[__m256i; 2]; 2] {
        let mut entries = [[_mm256_setzero_si256(); 2]; 2];
        for (half, flip) in [0, i8::MIN].into_iter().enumerate() {
            // The symbols of the other half are negative, and stay so.
            let flip = _mm256_set1_epi8(flip);
            let mut indexes =
                [_mm256_xor_si256(symbols[0], flip), _mm256_xor_si256(symbols[1], flip)];
            for row in self.halves[half].iter().take(self.used[half]) {
                for (entries, index) in entries.iter_mut().zip(&mut indexes) {
                    *index = _mm256_subs_epi8(*index, _mm256_broadcastsi128_si256(cast(row.fall)));
                    for (entry, &plane) in entries.iter_mut().zip(&row.differences) {
                        let plane = _mm256_broadcastsi128_si256(cast(plane));
                        *entry = _mm256_xor_si256(*entry, _mm256_shuffle_epi8(plane, *index));
                    }
                }
            }
        }
        entries
    }
}

/// The codewords of each eight of 32 entries, given as their low and their high bytes, and their
/// width.
#[inline]
#[target_feature(enable = "avx2")]
fn join_eights([low, high]: [__m256i; 2]) -> (__m256i, __m256i) {
    // Of each 16 symbols, the first eight are in `early` and the others in `late`.
    let (early, early_widths) = join_fours(_mm256_unpacklo_epi8(low, high));
    let (late, late_widths) = join_fours(_mm256_unpackhi_epi8(low, high));
    let (firsts, seconds) =
        (_mm256_unpacklo_epi64(early, late), _mm256_unpackhi_epi64(early, late));
    let first_widths = _mm256_unpacklo_epi64(early_widths, late_widths);
    let widths = _mm256_add_epi64(first_widths, _mm256_unpackhi_epi64(early_widths, late_widths));
    (_mm256_or_si256(firsts, _mm256_srlv_epi64(seconds, first_widths)), widths)
}

/// The codewords of each four entries at the top of a word, and their width.
#[inline]
#[target_feature(enable = "avx2")]
fn join_fours(entries: __m256i) -> (__m256i, __m256i) {
    let lengths = _mm256_and_si256(entries, _mm256_set1_epi16(0xf));
    let codewords = _mm256_xor_si256(entries, lengths);
    let low = _mm256_set1_epi32(0xffff);
    let second =
        _mm256_srlv_epi32(_mm256_andnot_si256(low, codewords), _mm256_and_si256(lengths, low));
    let pairs = _mm256_or_si256(_mm256_slli_epi32::<16>(codewords), second);
    let (low, zero) = (_mm256_set1_epi64x(0xffff_ffff), _mm256_setzero_si256());
    let first_widths = _mm256_sad_epu8(_mm256_and_si256(lengths, low), zero);
    let second = _mm256_srlv_epi64(_mm256_andnot_si256(low, pairs), first_widths);
    (_mm256_or_si256(_mm256_slli_epi64::<32>(pairs), second), _mm256_sad_epu8(lengths, zero))
}
