//! Passes over sequences, eight at a time. Each has a plain twin at its caller.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::batch::{Batch, MATCH_COPY, Progress, Values};
use super::symbols::{
    Alphabet, DIRECT_EXCESS, FIRST_OFFSETS, LONG_LENGTH, LONG_RUN, MIN_MATCH, NEW_OFFSET, Sequence,
};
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

/// For each mask, the lanes whose bits are set, lowest first.
static CHOSEN: [[u8; 8]; 256] = {
    let (mut chosen, mut index) = ([[0; 8]; 256], 0);
    while index < 256 * 8 {
        let (mask, lane) = (index / 8, index % 8);
        if mask >> lane & 1 == 1 {
            chosen[mask][RANKS[mask][lane] as usize] = lane as u8;
        }
        index += 1;
    }
    chosen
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

    /// Unpacks eights of `symbols`, which are all in the alphabet, until they or the input run
    /// short. Returns how many symbols that was.
    #[inline(always)]
    pub(super) fn unpack(
        self,
        alphabet: Alphabet,
        symbols: &[u8],
        extra: &mut BitReader<'_>,
        values: &mut [u32],
    ) -> usize {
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

    /// Writes the tokens, and the long runs, long lengths and new offsets, and counts those three.
    #[inline(always)]
    pub(super) fn make_tokens(
        self,
        sequences: &[[Sequence; 8]],
        tokens: &mut [u8],
        values: [&mut [u32]; 3],
    ) -> [usize; 3] {
        // SAFETY: `self` proves the features.
        unsafe { make_tokens(sequences, tokens, values) }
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
fn unpack<const OFFSETS: bool>(
    symbols: &[u8],
    extra: &mut BitReader<'_>,
    values: &mut [u32],
) -> usize {
    const ONES: u64 = u64::MAX / 0xff;
    const { assert!(DIRECT_EXCESS == 1 << 6) };
    let big_endian = cast(std::array::from_fn::<u8, 32, _>(|index| (index as u8 % 16) ^ 3));
    let (input, mut position, mut done) = (extra.source.readable(), extra.position, 0);
    for (symbols, values) in symbols.as_chunks::<8>().0.iter().zip(values.as_chunks_mut::<8>().0) {
        let Some(&words) = input.get(position / 8..).and_then(<[u8]>::first_chunk::<32>) else {
            break;
        };
        let words = _mm256_shuffle_epi8(cast(words), big_endian);
        // Widths and their running sums fit the bytes of a word, where a product adds them up.
        let bytes = u64::from_le_bytes(*symbols);
        let widths = if OFFSETS {
            let octaves = (bytes >> 3) & (0x1f * ONES);
            octaves - ((octaves + 0x1f * ONES) >> 5 & ONES)
        } else {
            (((bytes >> 2) & (0xf * ONES)) + 4 * ONES) & ((bytes >> 6 & ONES) * 0xff)
        };
        let starts = widen(((widths << 8) + position as u64 % 8).wrapping_mul(ONES).to_le_bytes());
        position += (widths.wrapping_mul(ONES) >> 56) as usize;
        done += 8;
        let (symbols, widths) = (widen(*symbols), widen(widths.to_le_bytes()));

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
            let is_split = _mm256_cmpgt_epi32(symbols, all(DIRECT_EXCESS - 1));
            let leading = _mm256_blendv_epi8(symbols, leading, is_split);
            _mm256_or_si256(_mm256_sllv_epi32(leading, widths), bits)
        });
    }
    extra.position = position;
    done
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

/// Stores the lanes that are not `skipped` at `out[*count..]`, and counts them.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn gather(values: __m256i, skipped: __m256i, out: &mut [u32], count: &mut usize) {
    let mask = !_mm256_movemask_ps(cast(skipped)) as u8;
    let chosen = _mm256_permutevar8x32_epi32(values, widen(CHOSEN[usize::from(mask)]));
    *out[*count..].first_chunk_mut::<8>().expect("eight spare values") = cast(chosen);
    *count += mask.count_ones() as usize;
}

#[target_feature(enable = "avx2,popcnt")]
fn make_tokens(
    sequences: &[[Sequence; 8]],
    tokens: &mut [u8],
    [runs, lengths, offsets]: [&mut [u32]; 3],
) -> [usize; 3] {
    let (mut counts, mut earlier) = ([0; 3], all(FIRST_OFFSETS[FIRST_OFFSETS.len() - 1]));
    for (sequences, tokens) in sequences.iter().zip(tokens.as_chunks_mut::<8>().0) {
        // SAFETY: a sequence is three `u32`s in order, so eight are three vectors.
        let [a, b, c] = unsafe { sequences.as_ptr().cast::<[__m256i; 3]>().read_unaligned() };
        // Each field is in different lanes of the three, so blends collect it and one move sorts it.
        let run = _mm256_blend_epi32::<0x24>(_mm256_blend_epi32::<0x92>(a, b), c);
        let run = _mm256_permutevar8x32_epi32(run, widen([0, 3, 6, 1, 4, 7, 2, 5]));
        let length = _mm256_blend_epi32::<0x49>(_mm256_blend_epi32::<0x24>(a, b), c);
        let length = _mm256_permutevar8x32_epi32(length, widen([1, 4, 7, 2, 5, 0, 3, 6]));
        let length = _mm256_sub_epi32(length, all(MIN_MATCH as u32));
        let offset = _mm256_blend_epi32::<0x92>(_mm256_blend_epi32::<0x49>(a, b), c);
        let offset = _mm256_permutevar8x32_epi32(offset, widen([2, 5, 0, 3, 6, 1, 4, 7]));

        let rotated = _mm256_permutevar8x32_epi32(offset, widen([7, 0, 1, 2, 3, 4, 5, 6]));
        let is_current = _mm256_cmpeq_epi32(offset, _mm256_blend_epi32::<1>(rotated, earlier));
        earlier = rotated;
        // What is negative is not long.
        let run_excess = _mm256_sub_epi32(run, all(LONG_RUN));
        let length_excess = _mm256_sub_epi32(length, all(LONG_LENGTH));
        gather(run_excess, run_excess, runs, &mut counts[0]);
        gather(length_excess, length_excess, lengths, &mut counts[1]);
        gather(offset, is_current, offsets, &mut counts[2]);

        let fields = _mm256_or_si256(
            _mm256_slli_epi32::<4>(_mm256_min_epu32(run, all(LONG_RUN))),
            _mm256_min_epu32(length, all(LONG_LENGTH)),
        );
        let wide = _mm256_or_si256(fields, _mm256_andnot_si256(is_current, all(NEW_OFFSET.into())));
        let words =
            _mm_packus_epi32(_mm256_castsi256_si128(wide), _mm256_extracti128_si256::<1>(wide));
        *tokens = _mm_cvtsi128_si64(_mm_packus_epi16(words, words)).to_le_bytes();
    }
    counts
}
