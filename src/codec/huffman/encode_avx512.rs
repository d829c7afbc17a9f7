//! Encoding 64 symbols at once, from a table that fits in registers.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::planes::Planes;
use crate::base::bits::{BitWriter, WIDEST_FIELD};
use crate::base::bits_avx512::{EightsWriter, REACH};

/// Writes the codewords of `symbols` until the room runs short, and returns the symbols left.
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")]
pub(super) fn encode<'a>(
    planes: &Planes,
    mut symbols: &'a [u8],
    out: &mut BitWriter<'_>,
) -> &'a [u8] {
    let planes: [[__m512i; 4]; 2] = cast(*planes);
    EightsWriter::stand_in(out, |out| {
        while !symbols.is_empty() && out.room() >= 2 * REACH {
            let count = symbols.len().min(64);
            let present = u64::MAX >> (64 - count);
            // SAFETY: the mask has a bit for each byte of `symbols` at most.
            let bytes = unsafe { _mm512_maskz_loadu_epi8(present, symbols.as_ptr().cast()) };
            symbols = &symbols[count..];
            let is_high = _mm512_movepi8_mask(bytes);
            let [low, high] = planes.map(|[a, b, c, d]| {
                let low = _mm512_maskz_permutex2var_epi8(present & !is_high, a, bytes, b);
                _mm512_or_si512(low, _mm512_maskz_permutex2var_epi8(is_high, c, bytes, d))
            });
            // Of each 16 symbols, the first eight are in `early` and the others in `late`.
            let (early, early_widths) = join_fours(_mm512_unpacklo_epi8(low, high));
            let (late, late_widths) = join_fours(_mm512_unpackhi_epi8(low, high));
            let first_widths = _mm512_unpacklo_epi64(early_widths, late_widths);
            let widths =
                _mm512_add_epi64(first_widths, _mm512_unpackhi_epi64(early_widths, late_widths));
            // SAFETY: this function has the features.
            unsafe {
                if _mm512_cmpgt_epu64_mask(widths, _mm512_set1_epi64(WIDEST_FIELD.into())) == 0 {
                    let second =
                        _mm512_srlv_epi64(_mm512_unpackhi_epi64(early, late), first_widths);
                    out.write_top(
                        _mm512_or_si512(_mm512_unpacklo_epi64(early, late), second),
                        widths,
                    );
                } else {
                    for order in [[0u64, 1, 8, 9, 2, 3, 10, 11], [4, 5, 12, 13, 6, 7, 14, 15]] {
                        let widths =
                            _mm512_permutex2var_epi64(early_widths, cast(order), late_widths);
                        out.write_top(_mm512_permutex2var_epi64(early, cast(order), late), widths);
                    }
                }
            }
        }
    });
    symbols
}

/// The codewords of each four entries at the top of a word, and their width.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn join_fours(entries: __m512i) -> (__m512i, __m512i) {
    let lengths = _mm512_and_si512(entries, _mm512_set1_epi16(0xf));
    let codewords = _mm512_xor_si512(entries, lengths);
    let low = _mm512_set1_epi32(0xffff);
    let second =
        _mm512_srlv_epi32(_mm512_andnot_si512(low, codewords), _mm512_and_si512(lengths, low));
    let pairs = _mm512_or_si512(_mm512_slli_epi32::<16>(codewords), second);
    let (low, zero) = (_mm512_set1_epi64(0xffff_ffff), _mm512_setzero_si512());
    let first_widths = _mm512_sad_epu8(_mm512_and_si512(lengths, low), zero);
    let second = _mm512_srlv_epi64(_mm512_andnot_si512(low, pairs), first_widths);
    (_mm512_or_si512(_mm512_slli_epi64::<32>(pairs), second), _mm512_sad_epu8(lengths, zero))
}
