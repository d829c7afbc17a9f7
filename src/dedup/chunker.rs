//! Cutting data where its content says, so that an insertion moves no later cut.
//!
//! A gear hash of the last 64 bytes makes a place a candidate when it is small. A candidate is a
//! cut unless another lies shortly before it. That depends only on the few KiB before the place,
//! and not on earlier cuts, so the pieces of a large file can be cut at the same places and then
//! be chunked on different threads. It also lets one thread hash several stretches at once, which
//! hides the latency of the hash's chain of additions.

use std::ops::Range;

use crate::format::source::{Digest, digest_of};
use crate::format::summary::ChunkKey;

/// The bytes that a gear hash of 64 bits depends on.
const WINDOW: usize = 64;
const LANES: usize = 4;
/// With these, chunks average 17 KiB, and their hashes take a thousandth of the data.
const SHORTEST: usize = 4 << 10;
const CANDIDATE_SPACING: usize = 12 << 10;
const LONGEST: usize = 64 << 10;
/// Up to this size, data is one chunk.
const WHOLE: usize = 32 << 10;

/// The cuts and hashes that one key gives.
pub(crate) struct Chunker {
    key: ChunkKey,
    gear: [u64; 256],
}

/// Far into a huge file chunks are larger, so that all of them fit the table.
fn scale(place: u64) -> usize {
    match place >> 30 {
        ..4 => 1,
        4..64 => 4,
        _ => 16,
    }
}

impl Chunker {
    pub(crate) fn new(key: ChunkKey) -> Self {
        let mut bytes = [[0; 8]; 256];
        let mut hasher = blake3::Hasher::new_derive_key("hfa 2 gear table");
        hasher.update(&key).finalize_xof().fill(bytes.as_flattened_mut());
        Self { key, gear: bytes.map(u64::from_le_bytes) }
    }

    pub(super) fn digest(&self, chunk: &[u8]) -> Digest {
        digest_of(blake3::keyed_hash(&self.key, chunk))
    }

    /// The chunks of `data`, which lies at `place` in its file.
    pub(super) fn chunks(&self, data: &[u8], place: u64) -> Vec<Range<usize>> {
        let cuts = if data.len() > WHOLE { self.cuts(data, place) } else { Vec::new() };
        let (longest, mut start, mut chunks) = (LONGEST * scale(place), 0, Vec::new());
        for cut in cuts.into_iter().chain([data.len()]) {
            chunks.extend((start..cut).step_by(longest).map(|at| at..cut.min(at + longest)));
            start = cut;
        }
        chunks
    }

    /// How many bytes from `place` on nearly always have a cut.
    pub(crate) fn search_length(place: u64) -> usize {
        2 * LONGEST * scale(place)
    }

    /// The first place in `data` that is a cut whatever came before `data`.
    pub(crate) fn first_cut(&self, data: &[u8], place: u64) -> Option<usize> {
        let is_certain = |&cut: &usize| cut >= SHORTEST * scale(place) + WINDOW;
        self.cuts(data, place).into_iter().find(is_certain)
    }

    fn cuts(&self, data: &[u8], place: u64) -> Vec<usize> {
        let (mut cuts, mut before) = (self.candidates(data, CANDIDATE_SPACING * scale(place)), 0);
        cuts.retain(|&at| at - std::mem::replace(&mut before, at) >= SHORTEST * scale(place));
        cuts
    }

    /// In order.
    fn candidates(&self, data: &[u8], spacing: usize) -> Vec<usize> {
        let below = u64::MAX / spacing as u64;
        let roll = |hash: u64, byte: &u8| (hash << 1).wrapping_add(self.gear[usize::from(*byte)]);
        let hash_before = |at: usize| data[at.saturating_sub(WINDOW)..at].iter().fold(0, roll);
        let len = data.len() / LANES;
        let lanes: [&[u8]; LANES] = std::array::from_fn(|lane| &data[lane * len..][..len]);
        let mut hashes: [u64; LANES] = std::array::from_fn(|lane| hash_before(lane * len));
        let mut found = Vec::new();
        for at in 0..len {
            for (lane, (hash, bytes)) in hashes.iter_mut().zip(lanes).enumerate() {
                *hash = roll(*hash, &bytes[at]);
                if *hash < below {
                    note(&mut found, lane * len + at + 1);
                }
            }
        }
        found.extend((LANES * len + 1..=data.len()).filter(|&at| hash_before(at) < below));
        found.sort_unstable();
        found
    }
}

/// Out of line, so that the hashes stay in registers.
#[cold]
#[inline(never)]
fn note(found: &mut Vec<usize>, at: usize) {
    found.push(at);
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn noise(len: usize) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(7);
        (0..len).map(|_| rng.u8(..)).collect()
    }

    #[test]
    fn an_insertion_changes_only_the_chunks_around_it() {
        let (chunker, old) = (Chunker::new([0; _]), noise(1 << 20));
        let new = [&old[..300_001], b"inserted", &old[300_001..]].concat();
        let known: HashSet<_> = chunker.chunks(&old, 0).into_iter().map(|it| &old[it]).collect();
        let chunks = chunker.chunks(&new, 0);
        assert!((40..90).contains(&chunks.len()), "{}", chunks.len());
        assert_eq!(chunks.iter().map(|it| it.len()).sum::<usize>(), new.len());
        assert!(chunks.into_iter().filter(|it| !known.contains(&new[it.clone()])).count() <= 2);
    }

    #[test]
    fn pieces_that_start_at_a_cut_have_the_chunks_of_the_whole() {
        let (chunker, data) = (Chunker::new([1; _]), noise(600_003));
        let cut = 250_000 + chunker.first_cut(&data[250_000..], 0).unwrap();
        let mut pieces = chunker.chunks(&data[..cut], 0);
        pieces.extend(
            chunker.chunks(&data[cut..], 0).into_iter().map(|it| cut + it.start..cut + it.end),
        );
        assert_eq!(pieces, chunker.chunks(&data, 0));
        assert_ne!(pieces, Chunker::new([2; _]).chunks(&data, 0));
    }

    #[test]
    fn data_without_cuts_is_still_bounded() {
        let chunks = Chunker::new([0; _]).chunks(&vec![9; 200_000], 0);
        assert_eq!(
            Vec::from_iter(chunks.iter().map(Range::len)),
            [LONGEST, LONGEST, LONGEST, 3392]
        );
    }
}
