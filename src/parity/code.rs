//! The erasure code: reed-solomon-simd's high-rate code, computed as the data streams by.
//!
//! Data shards occupy numbered slots. Each chunk of `base` slots is interpolated by an inverse
//! FFT, and the sum of these polynomials, evaluated by one FFT, gives the recovery shards. So only
//! one chunk and the sum are kept, an empty slot costs nothing, and the recovery shards of two
//! sets of slots add up, by XOR, to those of their union.

use reed_solomon_simd::engine::{DefaultEngine, Engine, ShardsRefMut, utils};
use reed_solomon_simd::rate::{HighRateDecoder, RateDecoder};

use crate::base::buffer::Buffer;

/// Shards are transformed this many bytes at a time, so that at 5% a chunk's share fits in L2.
const STRIP: usize = 512;
/// The crate's unit: 32 symbols.
const BLOCK: usize = 64;

pub(super) const LEAST_SHARD: usize = STRIP;

/// The recovery shards of the data added so far.
pub(super) struct Accumulator {
    engine: DefaultEngine,
    shard_size: usize,
    base: usize,
    /// The first strip of every shard in the chunk, then the second, and so on.
    chunk: Buffer,
    /// The chunk's first slot, and how many of its slots are set.
    chunk_start: usize,
    filled: usize,
    /// Laid out like `chunk`.
    sum: Buffer,
}

impl Accumulator {
    pub(super) fn new(shard_size: usize, base: usize) -> Self {
        let (mut chunk, mut sum) = (Buffer::default(), Buffer::default());
        chunk.ensure(base * shard_size);
        sum.ensure(base * shard_size);
        let engine = DefaultEngine::new();
        Self { engine, shard_size, base, chunk, chunk_start: 0, filled: 0, sum }
    }

    /// Adds a whole shard. This is quickest when slots come in order.
    pub(super) fn add(&mut self, slot: usize, shard: &[u8]) {
        let row = slot % self.base;
        if slot - row != self.chunk_start || row < self.filled {
            self.fold_chunk();
            self.chunk_start = slot - row;
        }
        let columns = self.chunk.chunks_exact_mut(self.base * STRIP);
        for (column, strip) in columns.zip(shard.chunks_exact(STRIP)) {
            column[self.filled * STRIP..row * STRIP].fill(0);
            column[row * STRIP..][..STRIP].copy_from_slice(strip);
        }
        self.filled = row + 1;
    }

    /// Returns the first `count` recovery shards, end to end, and starts afresh.
    pub(super) fn take(&mut self, count: usize) -> Vec<u8> {
        self.fold_chunk();
        let mut recovery = vec![0; count * self.shard_size];
        let columns = self.sum.chunks_exact_mut(self.base * STRIP);
        for (at, column) in (0..self.shard_size).step_by(STRIP).zip(columns) {
            self.engine.fft(&mut as_strips(column), 0, self.base, count, 0);
            let shards = recovery.chunks_exact_mut(self.shard_size);
            for (shard, strip) in shards.zip(column.chunks_exact(STRIP)) {
                shard[at..][..STRIP].copy_from_slice(strip);
            }
            column.fill(0);
        }
        recovery
    }

    fn fold_chunk(&mut self) {
        let filled = std::mem::take(&mut self.filled);
        if filled == 0 {
            return;
        }
        let (column_size, first_point) = (self.base * STRIP, self.base + self.chunk_start);
        let columns = self.chunk.chunks_exact_mut(column_size).take(self.shard_size / STRIP);
        for (column, sum) in columns.zip(self.sum.chunks_exact_mut(column_size)) {
            column[filled * STRIP..].fill(0);
            self.engine.ifft(&mut as_strips(column), 0, self.base, filled, first_point);
            xor(sum, column);
        }
    }
}

fn as_strips(column: &mut [u8]) -> ShardsRefMut<'_> {
    ShardsRefMut::new(column.len() / STRIP, STRIP / BLOCK, column.as_chunks_mut().0)
}

/// Adds `other` to `shards`, which are as long.
pub(super) fn xor(shards: &mut [u8], other: &[u8]) {
    utils::xor(shards.as_chunks_mut().0, other.as_chunks().0);
}

/// Finds the shards of the `lost` slots, given as many numbered recovery shards of those slots
/// alone: what remains of the stored ones once every sound shard has been subtracted.
pub(super) fn solve(
    base: usize,
    lost: &[usize],
    remainders: &[(usize, Vec<u8>)],
) -> Option<Vec<Vec<u8>>> {
    let shard_size = remainders.first()?.1.len();
    let mut is_lost = vec![false; lost.iter().max()? + 1];
    lost.iter().for_each(|&slot| is_lost[slot] = true);
    let engine = DefaultEngine::new();
    let mut decoder = HighRateDecoder::new(is_lost.len(), base, STRIP, engine, None).ok()?;
    let mut shards = vec![vec![0; shard_size]; lost.len()];
    for at in (0..shard_size).step_by(STRIP) {
        for slot in (0..is_lost.len()).filter(|&slot| !is_lost[slot]) {
            decoder.add_original_shard(slot, [0; STRIP]).ok()?;
        }
        for (index, remainder) in remainders {
            decoder.add_recovery_shard(*index, &remainder[at..][..STRIP]).ok()?;
        }
        let restored = decoder.decode().ok()?;
        for (shard, &slot) in shards.iter_mut().zip(lost) {
            shard[at..][..STRIP].copy_from_slice(restored.restored_original(slot)?);
        }
    }
    Some(shards)
}

#[cfg(test)]
mod tests {
    use reed_solomon_simd::rate::{HighRateEncoder, RateEncoder};

    use super::*;

    fn random_shards(count: usize, size: usize) -> Vec<Vec<u8>> {
        let mut rng = fastrand::Rng::with_seed(1);
        (0..count).map(|_| (0..size).map(|_| rng.u8(..)).collect()).collect()
    }

    #[test]
    fn streaming_equals_the_crates_encoder() {
        for (count, base) in [(1, 16), (37, 8), (64, 32), (5, 1)] {
            let shards = random_shards(count, 1024);
            let mut ours = Accumulator::new(1024, base);
            let mut theirs =
                HighRateEncoder::new(count, base, 1024, DefaultEngine::new(), None).unwrap();
            shards.iter().for_each(|shard| theirs.add_original_shard(shard).unwrap());
            let expected = theirs.encode().unwrap().recovery_iter().collect::<Vec<_>>().concat();
            for first in [0, count / 2] {
                (first..count).chain(0..first).for_each(|slot| ours.add(slot, &shards[slot]));
                assert!(ours.take(base) == expected, "{count} shards from {first}");
            }
        }
    }

    /// Arithmetic as SPEC.md defines it, with nothing from the crate.
    #[test]
    fn recovery_shards_follow_the_specified_formula() {
        const BASIS: [u16; 16] = [
            0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012, 0x6C98, 0x10D8, 0x6A72,
            0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E,
        ];
        let element = |number: usize| {
            (0..16).fold(0, |sum, bit| sum ^ (BASIS[bit] * (number >> bit & 1) as u16))
        };
        let times = |a: u16, b: u16| {
            (0..16)
                .rev()
                .fold(0u16, |sum, bit| (sum << 1) ^ ((sum >> 15) * 0x2D) ^ (a * (b >> bit & 1)))
        };
        // The 65,534th power.
        let inverse = |a: u16| (0..15).fold(1, |power, _| times(times(power, a), times(power, a)));
        let symbol = |shard: &[u8], k: usize| {
            let at = k / 32 * 64 + k % 32;
            element(usize::from(u16::from_le_bytes([shard[at], shard[at + 32]])))
        };
        let (base, first_slot, shards) = (8, 300, random_shards(21, STRIP));
        let mut accumulator = Accumulator::new(STRIP, base);
        (first_slot..).zip(&shards).for_each(|(slot, shard)| accumulator.add(slot, shard));
        for (j, recovery) in accumulator.take(7).chunks(STRIP).enumerate() {
            for k in [0, 31, 32, 255] {
                let sum = (base + first_slot..).zip(&shards).fold(0, |sum, (x, shard)| {
                    let factor = times(element(x / base), inverse(element(x ^ j)));
                    sum ^ times(factor, symbol(shard, k))
                });
                assert_eq!(symbol(recovery, k), sum);
            }
        }
    }
}
