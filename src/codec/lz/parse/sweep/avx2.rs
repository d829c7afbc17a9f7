//! Hashing and comparing eight positions at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{GROUP, Hash, MISS, MULTIPLIERS, Window};

#[target_feature(enable = "avx2")]
pub(super) fn hash(
    Hash { bits, gap }: Hash,
    window: Window<'_>,
    start: usize,
    slots: &mut [u32],
    entries: &mut [u32],
) {
    let all = |value: u32| _mm256_set1_epi32(value as i32);
    let firsts = cast(std::array::from_fn::<u8, 32, _>(|byte| (byte / 4 + byte % 4) as u8));
    let seconds = _mm256_add_epi8(firsts, _mm256_set1_epi8(gap as i8));
    let lanes = cast(std::array::from_fn::<u32, 8, _>(|lane| (lane as u32) << 8));
    let mut positions = _mm256_add_epi32(all((start as u32) << 8), lanes);
    let groups =
        slots.as_chunks_mut::<GROUP>().0.iter_mut().zip(entries.as_chunks_mut::<GROUP>().0);
    for (group, (slots, entries)) in groups.enumerate() {
        let bytes = window.bytes::<{ GROUP + 8 }>(start + group * GROUP);
        for eight in 0..GROUP / 8 {
            let bytes = *bytes[8 * eight..].first_chunk::<16>().expect("sixteen bytes");
            let bytes = _mm256_broadcastsi128_si256(cast(bytes));
            let first = _mm256_mullo_epi32(_mm256_shuffle_epi8(bytes, firsts), all(MULTIPLIERS[0]));
            let second =
                _mm256_mullo_epi32(_mm256_shuffle_epi8(bytes, seconds), all(MULTIPLIERS[1]));
            let key = _mm256_srlv_epi32(_mm256_add_epi32(first, second), all(24 - bits));
            let entry = _mm256_or_si256(positions, _mm256_and_si256(key, all(0xff)));
            slots.as_chunks_mut::<8>().0[eight] = cast(_mm256_srli_epi32::<8>(key));
            entries.as_chunks_mut::<8>().0[eight] = cast(entry);
            positions = _mm256_add_epi32(positions, all(8 << 8));
        }
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn compare(found: &mut [u32], entries: &[u32], hits: &mut [u8]) {
    let groups = found.as_chunks_mut::<GROUP>().0.iter_mut().zip(entries.as_chunks::<GROUP>().0);
    for ((found, entries), hits) in groups.zip(hits.as_chunks_mut::<{ GROUP / 8 }>().0) {
        let eights = found.as_chunks_mut::<8>().0.iter_mut().zip(entries.as_chunks::<8>().0);
        for ((found, entries), hits) in eights.zip(hits) {
            let zero = _mm256_setzero_si256();
            let difference = _mm256_sub_epi32(cast(*entries), cast(*found));
            let agree = _mm256_cmpeq_epi32(_mm256_slli_epi32::<24>(difference), zero);
            let offsets = _mm256_and_si256(_mm256_srli_epi32::<8>(difference), agree);
            *found = cast(_mm256_max_epu32(offsets, _mm256_set1_epi32(MISS as i32)));
            *hits = _mm256_movemask_ps(cast(_mm256_cmpgt_epi32(offsets, zero))) as u8;
        }
    }
}
