//! Counting bytes.

use crate::base::cpu;
use crate::base::simd::ByteSet;

/// How often each byte value occurs.
pub(crate) type Histogram = [u32; 256];

/// Below this, clearing and summing several tables costs more than it saves.
const SPLIT_FROM: usize = 1024;
/// Equal bytes close together would each wait for the last increment of their counter. Spreading
/// them over tables lets the increments overlap.
const TABLES: usize = 4;
const PIECE: usize = 32;
/// A sample is one piece in this many: odd, so that it meets every field of fixed-size records.
const SAMPLE_EVERY: usize = 9;

pub(crate) fn histogram(data: &[u8]) -> Histogram {
    let mut counts = [0; 256];
    count(data, &mut counts);
    counts
}

/// Sets `counts` to those of `data`.
pub(crate) fn count(data: &[u8], counts: &mut Histogram) {
    cpu::dispatch(
        #[inline(always)]
        move || {
            *counts = [0; 256];
            let (pieces, rest) = data.as_chunks::<PIECE>();
            if data.len() < SPLIT_FROM {
                return add_plainly(counts, data);
            }
            add_pieces(counts, pieces.iter());
            add_plainly(counts, rest);
        },
    );
}

/// Counts that are about right, and exactly right in which of them are 0. They take a quarter of
/// the time, and cost a code about 0.3% on 16 KiB.
pub(crate) fn sampled(data: &[u8]) -> Histogram {
    let mut counts = [0; 256];
    cpu::dispatch(
        #[inline(always)]
        || {
            let (pieces, rest) = data.as_chunks::<PIECE>();
            let (groups, last_pieces) = pieces.as_chunks::<SAMPLE_EVERY>();
            add_pieces(&mut counts, groups.iter().map(|group| &group[0]));
            counts.iter_mut().for_each(|count| *count *= SAMPLE_EVERY as u32);
            add_plainly(&mut counts, last_pieces.as_flattened());
            add_plainly(&mut counts, rest);
            if counts.iter().fold(false, |any, &count| any | (count == 0)) {
                add_missing(&mut counts, pieces);
            }
        },
    );
    counts
}

#[inline(always)]
fn add_pieces<'a>(counts: &mut Histogram, pieces: impl Iterator<Item = &'a [u8; PIECE]>) {
    let mut tables = [[0u32; 256]; TABLES];
    for piece in pieces {
        for bytes in piece.as_chunks::<TABLES>().0 {
            for (table, &byte) in tables.iter_mut().zip(bytes) {
                table[usize::from(byte)] += 1;
            }
        }
    }
    for table in &tables {
        add(counts, table);
    }
}

/// Gives a count of 1 to each byte of `pieces` that has none.
#[inline(always)]
fn add_missing(counts: &mut Histogram, pieces: &[[u8; PIECE]]) {
    let mut known = ByteSet::new(counts.map(|count| count != 0));
    for piece in pieces {
        let mut missing = known.outsiders(piece);
        while missing != 0 {
            let byte = piece[missing.trailing_zeros() as usize];
            counts[usize::from(byte)] = 1;
            known.insert(byte);
            missing &= missing - 1;
        }
    }
}

#[inline(always)]
pub(crate) fn add_plainly(counts: &mut Histogram, data: &[u8]) {
    for &byte in data {
        counts[usize::from(byte)] += 1;
    }
}

#[inline(always)]
pub(crate) fn add(sum: &mut Histogram, more: &Histogram) {
    for (sum, more) in sum.iter_mut().zip(more) {
        *sum += more;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::samples;

    #[test]
    fn split_tables_count_like_one() {
        let mut random = fastrand::Rng::with_seed(3);
        for len in SPLIT_FROM - 1..SPLIT_FROM + 70 {
            let data = samples::skewed(&mut random, len, 256);
            let mut plain = [0; 256];
            add_plainly(&mut plain, &data);
            assert_eq!(histogram(&data), plain);
        }
    }

    #[test]
    fn a_sample_misses_no_symbol_and_invents_none() {
        let mut random = fastrand::Rng::with_seed(18);
        for len in (0..400).chain([5000; 50]) {
            let mut data = samples::skewed(&mut random, len, 20);
            for _ in 0..len / 40 {
                data[random.usize(..len)] = random.u8(..);
            }
            let counts = sampled(&data);
            assert_eq!(counts.map(|count| count != 0), histogram(&data).map(|count| count != 0));
            assert_eq!(counts, cpu::on_baseline(|| sampled(&data)));
        }
    }
}
