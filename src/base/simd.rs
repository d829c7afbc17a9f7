//! The few vector operations that compilers do not find by themselves.
#![allow(unsafe_code)]

/// Bit `i` of the result says whether `a[i] == b[i]`.
#[inline(always)]
pub(crate) fn equal_mask(a: &[u8; 16], b: &[u8; 16]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64, and both loads read exactly the borrowed 16 bytes.
    unsafe {
        use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8};
        let (a, b) = (_mm_loadu_si128(a.as_ptr().cast()), _mm_loadu_si128(b.as_ptr().cast()));
        _mm_movemask_epi8(_mm_cmpeq_epi8(a, b)) as u32
    }
    #[cfg(not(target_arch = "x86_64"))]
    equal_mask_portable(a, b)
}

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn equal_mask_portable(a: &[u8; 16], b: &[u8; 16]) -> u32 {
    const LOW_SEVEN: u64 = 0x7f7f_7f7f_7f7f_7f7f;
    let half = |difference: u64| {
        let zero_bytes =
            !((difference & LOW_SEVEN).wrapping_add(LOW_SEVEN) | difference | LOW_SEVEN);
        // The multiplication gathers each byte's top bit in the top byte.
        ((zero_bytes >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
    };
    let difference = u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b);
    half(difference as u64) | half((difference >> 64) as u64) << 8
}

/// As [`equal_mask`]. Where AVX2 is enabled, the compiler joins the halves.
#[inline(always)]
pub(crate) fn equal_mask_wide(a: &[u8; 32], b: &[u8; 32]) -> u32 {
    let (a, b) = (a.as_chunks().0, b.as_chunks().0);
    equal_mask(&a[0], &b[0]) | equal_mask(&a[1], &b[1]) << 16
}

/// Bit `i` of the result says whether `bytes[i] == value`. `N` is 16, 32, 48 or 64.
#[inline(always)]
pub(crate) fn find_mask<const N: usize>(bytes: &[u8; N], value: u8) -> u64 {
    let mut mask = 0;
    for (index, chunk) in bytes.as_chunks::<16>().0.iter().enumerate() {
        mask |= u64::from(equal_mask(chunk, &[value; 16])) << (16 * index);
    }
    mask
}

/// A set of byte values that can be asked about 32 at once.
///
/// A value's top bit picks a table, its low four bits an entry, and the other three a bit.
pub(crate) struct ByteSet([[u8; 16]; 2]);

impl ByteSet {
    #[inline(always)]
    pub(crate) fn new(members: [bool; 256]) -> Self {
        let mut tables = [[0; 16]; 2];
        for (row, members) in members.as_chunks::<16>().0.iter().enumerate() {
            for (entry, &is_member) in tables[row / 8].iter_mut().zip(members) {
                *entry |= u8::from(is_member) << (row % 8);
            }
        }
        Self(tables)
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, byte: u8) {
        self.0[usize::from(byte >> 7)][usize::from(byte % 16)] |= 1 << (byte >> 4 & 7);
    }

    /// Bit `i` of the result says whether `bytes[i]` is not in the set.
    #[inline(always)]
    pub(crate) fn outsiders(&self, bytes: &[u8; 32]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if super::cpu::has_avx2() {
            // SAFETY: the feature is there.
            return unsafe { self.outsiders_avx2(bytes) };
        }
        bytes.iter().rev().fold(0, |mask, &byte| {
            let entry = self.0[usize::from(byte >> 7)][usize::from(byte % 16)];
            mask << 1 | u32::from(!entry >> (byte >> 4 & 7) & 1)
        })
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    fn outsiders_avx2(&self, bytes: &[u8; 32]) -> u32 {
        use bytemuck::cast;
        use std::arch::x86_64::*;
        // A shuffle yields 0 for an index whose top bit is set.
        let look_up =
            |table: [u8; 16], at| _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(cast(table)), at);
        let bytes = cast(*bytes);
        let flipped = _mm256_xor_si256(bytes, _mm256_set1_epi8(i8::MIN));
        let entries = _mm256_or_si256(look_up(self.0[0], bytes), look_up(self.0[1], flipped));
        let rows = _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), _mm256_set1_epi8(7));
        let bits = look_up(std::array::from_fn(|row| 1 << (row % 8)), rows);
        let absent = _mm256_cmpeq_epi8(_mm256_and_si256(entries, bits), _mm256_setzero_si256());
        _mm256_movemask_epi8(absent) as u32
    }
}

/// Asks for the cache line of `items[index]`. An index out of range is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    prefetch_address(items.as_ptr().wrapping_add(index));
}

/// Asks for a cache line. Any address is harmless.
#[inline(always)]
pub(crate) fn prefetch_address<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_match_a_plain_comparison() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let mut pick = || [0; 16].map(|_| [0, 1, 0x7f, 0x80, 0xff][random.usize(..5)]);
            let (a, b) = (pick(), pick());
            let plain = (0..16).map(|i| u32::from(a[i] == b[i]) << i).sum::<u32>();
            assert_eq!((equal_mask(&a, &b), equal_mask_portable(&a, &b)), (plain, plain));
        }
    }
}
