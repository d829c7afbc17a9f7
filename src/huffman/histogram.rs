//! Counting bytes.

use crate::base::cpu;

/// How often each byte value occurs.
pub(crate) type Histogram = [u32; 256];

/// Below this, clearing and summing several tables costs more than it saves.
const SPLIT_FROM: usize = 1024;
/// Equal bytes close together would each wait for the last increment of their counter. Spreading
/// them over tables lets the increments overlap.
const TABLES: usize = 4;

pub(crate) fn histogram(data: &[u8]) -> Histogram {
    if data.len() < SPLIT_FROM {
        return count_plainly(data);
    }
    cpu::dispatch(
        #[inline(always)]
        || {
            let mut tables = [[0u32; 256]; TABLES];
            let (chunks, rest) = data.as_chunks::<16>();
            for chunk in chunks {
                for word in chunk.as_chunks::<4>().0 {
                    let word = u32::from_le_bytes(*word);
                    for (index, table) in tables.iter_mut().enumerate() {
                        table[usize::from((word >> (8 * index)) as u8)] += 1;
                    }
                }
            }
            let mut counts = count_plainly(rest);
            for table in &tables {
                add(&mut counts, table);
            }
            counts
        },
    )
}

#[inline(always)]
fn count_plainly(data: &[u8]) -> Histogram {
    let mut counts = [0; 256];
    for &byte in data {
        counts[usize::from(byte)] += 1;
    }
    counts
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
            assert_eq!(histogram(&data), count_plainly(&data));
        }
    }
}
