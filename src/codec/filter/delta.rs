//! The delta filter, for sound, pixels and tables of numbers that change little at a time.

use crate::codec::huffman::estimate::Estimate;
use crate::codec::huffman::histogram::{self, Histogram};

/// The probe takes this many samples of this size.
const SAMPLES: usize = 4;
const SAMPLE: usize = 256;
/// Sample sizes in use: bytes, words, RGB, RGBA or stereo, and their wider forms.
const STRIDES: [u8; 6] = [1, 2, 3, 4, 6, 8];
const LONGEST: usize = 8;

/// The stride whose differences are much cheaper than the bytes themselves, if there is one.
#[inline(always)]
pub(super) fn best_stride(block: &[u8]) -> Option<u8> {
    let samples: [&[u8; LONGEST + SAMPLE]; SAMPLES] = std::array::from_fn(|index| {
        let start = (2 * index + 1) * block.len() / (2 * SAMPLES);
        block[start..].first_chunk().expect("a block of several samples")
    });
    let differences = |sample: &[u8; LONGEST + SAMPLE], stride: u8| -> [u8; SAMPLE] {
        let earlier = &sample[LONGEST - usize::from(stride)..][..SAMPLE];
        std::array::from_fn(|index| sample[LONGEST + index].wrapping_sub(earlier[index]))
    };
    let (mut stride, mut least) = (0, u32::MAX);
    for candidate in STRIDES {
        let mut distance = 0;
        for sample in samples {
            let steps = differences(sample, candidate).map(|step| (step as i8).unsigned_abs());
            distance += steps.iter().map(|&step| u32::from(step)).sum::<u32>();
        }
        if distance < least {
            (stride, least) = (candidate, distance);
        }
    }
    // Text and code are about 30 apart on average, and noise is 64.
    if least > 24 * (SAMPLES * SAMPLE) as u32 {
        return None;
    }

    // Where strings repeat, matching does better on the bytes as they are.
    let (mut seen, mut repeats) = ([0u32; 512], 0);
    for sample in samples {
        for word in sample[LONGEST - 3..].windows(4) {
            let word = u32::from_le_bytes(word.try_into().expect("four bytes"));
            let slot = &mut seen[(word.wrapping_mul(0x9e37_79b1) >> 23) as usize];
            repeats += usize::from(std::mem::replace(slot, word) == word);
        }
        if repeats * 6 >= SAMPLES * SAMPLE {
            return None;
        }
    }

    let (mut plain, mut filtered): (Histogram, Histogram) = ([0; 256], [0; 256]);
    for sample in samples {
        histogram::add_plainly(&mut plain, &sample[LONGEST..]);
        histogram::add_plainly(&mut filtered, &differences(sample, stride));
    }
    let saving = Estimate::of(&plain).symbol_bits - Estimate::of(&filtered).symbol_bits;
    (saving > 0.7 * (SAMPLES * SAMPLE) as f32).then_some(stride)
}

#[inline(always)]
pub(super) fn subtract(block: &mut [u8], stride: usize) {
    const CHUNK: usize = 32;
    let mut end = block.len();
    while end >= CHUNK + stride {
        let earlier: [u8; CHUNK] = *block[..end - stride].last_chunk().expect("a whole chunk");
        for (byte, earlier) in block[end - CHUNK..end].iter_mut().zip(earlier) {
            *byte = byte.wrapping_sub(earlier);
        }
        end -= CHUNK;
    }
    for at in (stride..end).rev() {
        block[at] = block[at].wrapping_sub(block[at - stride]);
    }
}

#[inline(always)]
pub(super) fn accumulate(block: &mut [u8], stride: usize) {
    /// With the stride known, the running sums stay in registers.
    #[inline(always)]
    fn by<const STRIDE: usize>(block: &mut [u8]) {
        let mut sums = [0u8; STRIDE];
        let mut add = |group: &mut [u8]| {
            for (byte, sum) in group.iter_mut().zip(&mut sums) {
                *sum = sum.wrapping_add(*byte);
                *byte = *sum;
            }
        };
        let (groups, rest) = block.as_chunks_mut::<STRIDE>();
        groups.iter_mut().for_each(|group| add(group));
        add(rest);
    }
    match stride {
        1 => by::<1>(block),
        2 => by::<2>(block),
        3 => by::<3>(block),
        4 => by::<4>(block),
        5 => by::<5>(block),
        6 => by::<6>(block),
        7 => by::<7>(block),
        _ => by::<8>(block),
    }
}
