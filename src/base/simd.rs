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
