//! Hashing and comparing sixteen positions at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{GROUP, Hash, MISS, MULTIPLIERS, Window};

#[target_feature(enable = "avx512f,avx512vbmi")]
pub(super) fn hash(
    Hash { bits, gap }: Hash,
    window: Window<'_>,
    start: usize,
    slots: &mut [u32],
    entries: &mut [u32],
) {
    let all = |value: u32| _mm512_set1_epi32(value as i32);
    let firsts = cast(std::array::from_fn::<u8, 64, _>(|byte| (byte / 4 + byte % 4) as u8));
    let seconds = _mm512_add_epi32(firsts, all(gap as u32 * 0x0101_0101));
    let lanes = cast(std::array::from_fn::<u32, 16, _>(|lane| (lane as u32) << 8));
    let mut positions = _mm512_add_epi32(all((start as u32) << 8), lanes);
    let sixteens = slots.as_chunks_mut::<16>().0.iter_mut().zip(entries.as_chunks_mut::<16>().0);
    for (index, (slots, entries)) in sixteens.enumerate() {
        // Only a group's first position is sure to be in the window.
        let group = window.bytes::<{ GROUP + 16 }>(start + 16 * index / GROUP * GROUP);
        let bytes = *group[16 * index % GROUP..].first_chunk::<32>().expect("32 bytes");
        let bytes = _mm512_zextsi256_si512(cast(bytes));
        let first = _mm512_mullo_epi32(_mm512_permutexvar_epi8(firsts, bytes), all(MULTIPLIERS[0]));
        let second =
            _mm512_mullo_epi32(_mm512_permutexvar_epi8(seconds, bytes), all(MULTIPLIERS[1]));
        let key = _mm512_srlv_epi32(_mm512_add_epi32(first, second), all(24 - bits));
        *slots = cast(_mm512_srli_epi32::<8>(key));
        *entries = cast(_mm512_or_si512(positions, _mm512_and_si512(key, all(0xff))));
        positions = _mm512_add_epi32(positions, all(16 << 8));
    }
}

#[target_feature(enable = "avx512f")]
pub(super) fn compare(found: &mut [u32], entries: &[u32], hits: &mut [u8]) {
    let sixteens = found.as_chunks_mut::<16>().0.iter_mut().zip(entries.as_chunks::<16>().0);
    for ((found, entries), hits) in sixteens.zip(hits.as_chunks_mut::<2>().0) {
        let difference = _mm512_sub_epi32(cast(*entries), cast(*found));
        let agree = _mm512_testn_epi32_mask(difference, _mm512_set1_epi32(0xff));
        let offsets = _mm512_maskz_srli_epi32::<8>(agree, difference);
        *found = cast(_mm512_max_epu32(offsets, _mm512_set1_epi32(MISS as i32)));
        *hits = _mm512_mask_test_epi32_mask(agree, difference, difference).to_le_bytes();
    }
}
