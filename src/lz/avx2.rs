//! The decoder's passes over sequences, eight at a time. Each has a plain twin at its caller.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::batch::{Batch, MATCH_COPY, Progress, Values};
use super::symbols::{DIRECT_EXCESS, LONG_LENGTH, LONG_RUN, MIN_MATCH};
use super::unpack::Alphabet;
use crate::base::bits::BitReader;
use crate::base::cpu;

/// For each mask and lane, how many bits are set below the lane's own.
static RANKS: [[u8; 8]; 256] = {
    let (mut ranks, mut index) = ([[0; 8]; 256], 0);
    while index < 256 * 8 {
        let (mask, lane) = (index / 8, index % 8);
        ranks[mask][lane] = (mask & ((1 << lane) - 1)).count_ones() as u8;
        index += 1;
    }
    ranks
};

/// For each offset less one, the shuffle that repeats so many bytes, and the longest period in it.
static REPEATS: [([u8; 32], u8); 16] = {
    let (mut repeats, mut index) = ([([0; 32], 0); 16], 0);
    while index < 16 * 32 {
        let (offset, byte) = (index / 32 + 1, index % 32);
        repeats[offset - 1].0[byte] = (byte % offset) as u8;
        repeats[offset - 1].1 = (32 - 32 % offset) as u8;
        index += 1;
    }
    repeats
};

/// Proof that the processor has what [`cpu::has_avx2`] looks for.
#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    #[inline(always)]
    pub(super) fn detect() -> Option<Self> {
        cpu::has_avx2().then_some(Self(()))
    }

    /// The number of `symbols` is a multiple of eight, and all are in the alphabet.
    #[inline(always)]
    pub(super) fn unpack(
        self,
        alphabet: Alphabet,
        symbols: &[u8],
        extra: &mut BitReader<'_>,
        values: &mut [u32],
    ) {
        // SAFETY: `self` proves the features.
        unsafe {
            match alphabet {
                Alphabet::Excess => unpack::<false>(symbols, extra, values),
                Alphabet::Offsets => unpack::<true>(symbols, extra, values),
            }
        }
    }

    #[inline(always)]
    pub(super) fn expand(
        self,
        tokens: &[u8],
        values: &mut Values<'_>,
        done: Progress,
        batch: &mut Batch,
    ) -> Progress {
        // SAFETY: `self` proves the features.
        unsafe { expand(tokens, values, done, batch) }
    }

    /// The first `offset` bytes, 1 to 16, over and over, and a multiple of `offset` up to 32.
    #[inline(always)]
    pub(super) fn repeat(self, bytes: [u8; 16], offset: usize) -> ([u8; 32], usize) {
        let (shuffle, period) = REPEATS[(offset - 1) % 16];
        // SAFETY: `self` proves the features.
        let pattern =
            unsafe { _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(cast(bytes)), cast(shuffle)) };
        (cast(pattern), period.into())
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn all(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
fn widen(bytes: [u8; 8]) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(bytes)))
}

/// Each lane's sum with those below it.
#[inline]
#[target_feature(enable = "avx2")]
fn running_sums(values: __m256i) -> __m256i {
    let pairs = _mm256_add_epi32(values, _mm256_slli_si256::<4>(values));
    let halves = _mm256_add_epi32(pairs, _mm256_slli_si256::<8>(pairs));
    let totals = _mm256_shuffle_epi32::<0xff>(halves);
    _mm256_add_epi32(halves, _mm256_permute2x128_si256::<0x08>(totals, totals))
}

/// The extra bits of eight values, 23 at most for each, lie within one vector of input.
#[target_feature(enable = "avx2,bmi1,bmi2")]
fn unpack<const OFFSETS: bool>(symbols: &[u8], extra: &mut BitReader<'_>, values: &mut [u32]) {
    let big_endian = cast(std::array::from_fn::<u8, 32, _>(|index| (index as u8 % 16) ^ 3));
    let (source, mut position) = (extra.source, extra.position);
    for (symbols, values) in symbols.as_chunks::<8>().0.iter().zip(values.as_chunks_mut::<8>().0) {
        let symbols = widen(*symbols);
        let is_split = _mm256_cmpgt_epi32(symbols, all(DIRECT_EXCESS - 1));
        let widths = if OFFSETS {
            _mm256_subs_epu16(_mm256_srli_epi32::<3>(symbols), all(1))
        } else {
            let octaves =
                _mm256_sub_epi32(_mm256_srli_epi32::<2>(symbols), all(DIRECT_EXCESS / 4 - 4));
            _mm256_and_si256(octaves, is_split)
        };
        let ends = running_sums(widths);
        let starts = _mm256_add_epi32(_mm256_sub_epi32(ends, widths), all(position as u32 % 8));
        let words = _mm256_shuffle_epi8(cast(source.bytes_at::<32>(position / 8)), big_endian);
        position += _mm256_extract_epi32::<7>(ends) as usize;

        let (word, bit) = (_mm256_srli_epi32::<5>(starts), _mm256_and_si256(starts, all(31)));
        let first = _mm256_permutevar8x32_epi32(words, word);
        let second = _mm256_permutevar8x32_epi32(words, _mm256_add_epi32(word, all(1)));
        let second = _mm256_srlv_epi32(second, _mm256_sub_epi32(all(32), bit));
        let top = _mm256_or_si256(_mm256_sllv_epi32(first, bit), second);
        let bits = _mm256_srlv_epi32(top, _mm256_sub_epi32(all(32), widths));

        *values = cast(if OFFSETS {
            let high =
                _mm256_slli_epi32::<3>(_mm256_or_si256(_mm256_sllv_epi32(all(1), widths), bits));
            _mm256_sub_epi32(high, _mm256_andnot_si256(symbols, all(7)))
        } else {
            let leading = _mm256_or_si256(_mm256_and_si256(symbols, all(3)), all(4));
            let leading = _mm256_blendv_epi8(symbols, leading, is_split);
            _mm256_or_si256(_mm256_sllv_epi32(leading, widths), bits)
        });
    }
    extra.position = position;
}

/// Gives each lane the value that as many come before as `mask` has bits below the lane.
#[inline]
#[target_feature(enable = "avx2")]
fn spread(values: &[u32], mask: u8) -> __m256i {
    let values = *values.first_chunk::<8>().expect("eight spare values");
    _mm256_permutevar8x32_epi32(cast(values), widen(RANKS[usize::from(mask)]))
}

/// Adds the next of `values` to each field that is `long`.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn add_excess(fields: __m256i, long: u32, values: &mut &[u32]) -> __m256i {
    let is_long = _mm256_cmpeq_epi32(fields, all(long));
    let mask = _mm256_movemask_ps(cast(is_long)) as u8;
    let excess = _mm256_and_si256(spread(values, mask), is_long);
    *values = &values[mask.count_ones() as usize..];
    _mm256_add_epi32(fields, excess)
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn expand(tokens: &[u8], values: &mut Values<'_>, done: Progress, batch: &mut Batch) -> Progress {
    let Values { mut runs, mut lengths, mut offsets } = *values;
    let (mut literals, mut bytes, mut earliest) = (all(0), all(done.bytes), all(0));
    let mut eight = |at: usize, tokens: [u8; 8], shortest: __m256i| {
        let tokens = widen(tokens);
        let run = _mm256_and_si256(_mm256_srli_epi32::<4>(tokens), all(LONG_RUN));
        let run = add_excess(run, LONG_RUN, &mut runs);
        let length = _mm256_and_si256(tokens, all(LONG_LENGTH));
        let length = _mm256_add_epi32(add_excess(length, LONG_LENGTH, &mut lengths), shortest);
        let new = _mm256_movemask_ps(cast(_mm256_slli_epi32::<24>(tokens))) as u8;
        let offset = spread(&offsets[usize::from(new & 1)..], new >> 1);
        offsets = &offsets[new.count_ones() as usize..];

        let sums = running_sums(_mm256_add_epi32(run, length));
        let start = _mm256_sub_epi32(_mm256_add_epi32(bytes, sums), length);
        let source = _mm256_sub_epi32(start, offset);
        bytes = _mm256_add_epi32(bytes, _mm256_permutevar8x32_epi32(sums, all(7)));
        literals = _mm256_add_epi32(literals, run);
        earliest = _mm256_min_epi32(earliest, source);
        batch.runs.as_chunks_mut::<8>().0[at] = cast(run);
        batch.lengths.as_chunks_mut::<8>().0[at] = cast(length);
        batch.limits.as_chunks_mut::<8>().0[at] =
            cast(_mm256_min_epu32(offset, all(MATCH_COPY as u32)));
        batch.sources.as_chunks_mut::<8>().0[at] = cast(source);
    };
    let (whole, rest) = tokens.as_chunks::<8>();
    // Zeros stand in for missing tokens. They take no values, and with no shortest length add
    // nothing. Their source is no earlier than that of the last true match.
    let last = rest.iter().rev().fold(0, |last, &token| last << 8 | u64::from(token));
    let is_true =
        _mm256_cmpgt_epi32(all(rest.len() as u32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    for at in 0..tokens.len().div_ceil(8) {
        let shortest = all(MIN_MATCH as u32);
        let (tokens, shortest) = match whole.get(at) {
            Some(&tokens) => (tokens, shortest),
            None => (last.to_le_bytes(), _mm256_and_si256(shortest, is_true)),
        };
        eight(at, tokens, shortest);
    }
    *values = Values { runs, lengths, offsets };
    Progress {
        literals: done.literals + cast::<_, [u32; 8]>(literals).iter().sum::<u32>(),
        bytes: _mm256_extract_epi32::<0>(bytes) as u32,
        earliest: cast::<_, [i32; 8]>(earliest).into_iter().fold(done.earliest, i32::min),
    }
}
