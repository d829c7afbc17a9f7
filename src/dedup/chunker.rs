//! Cutting data where its content says, so that an insertion moves no later cut.
//!
//! A keyed hash of the 64 bytes before a place makes it a candidate when it is small. A candidate
//! is a cut unless another lies shortly before it. That depends only on the few KiB before the
//! place, and not on earlier cuts, so the pieces of a large file can be cut at the same places and
//! then be chunked on different threads.
//!
//! A rolling hash would take several instructions for each byte. So vectors first mark one place in
//! 256, by a cheap sum over eight of its 64 bytes, and only those are hashed.

use std::ops::Range;

use blake3::platform::{Platform, words_from_le_bytes_32};
use blake3::{CHUNK_LEN, IncrementCounter};

use crate::base::cpu;
use crate::format::source::{Digest, digest_of};
use crate::format::summary::ChunkKey;

/// The bytes before a place that decide whether it is a candidate.
const WINDOW: usize = 64;
/// Where in the window the pairs of bytes are that mark it. They lie apart, so that the fixed
/// text of a log or a dump seldom covers them all.
const TAPS: [usize; 4] = [0, 18, 42, 56];
/// One sum in 256 has this upper byte, and that of zeros never does.
const MARK: u8 = 0xa5;
/// The windows that are marked at once, which stay in the fastest cache.
const BATCH: usize = 8 << 10;
/// With these, chunks average 17 KiB, and their hashes take a thousandth of the data.
const SHORTEST: usize = 4 << 10;
const CANDIDATE_SPACING: usize = 12 << 10;
const LONGEST: usize = 64 << 10;
/// Up to this size, data is one chunk.
const WHOLE: usize = 32 << 10;

/// The cuts and hashes that one key gives.
pub(crate) struct Chunker {
    key: ChunkKey,
    /// One for each word of a window.
    salts: [u64; WINDOW / 8],
    factors: [u16; TAPS.len()],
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
        let (mut salts, mut factors) = ([[0; 8]; _], [[0; 2]; _]);
        let mut stream =
            blake3::Hasher::new_derive_key("hfa 2 chunker").update(&key).finalize_xof();
        stream.fill(salts.as_flattened_mut());
        stream.fill(factors.as_flattened_mut());
        // An odd factor with its ninth bit set lets every bit of a pair reach the upper byte.
        let factors = factors.map(|bytes| u16::from_le_bytes(bytes) | 0x101);
        Self { key, salts: salts.map(u64::from_le_bytes), factors }
    }

    pub(super) fn digest(&self, chunk: &[u8]) -> Digest {
        digest_of(blake3::keyed_hash(&self.key, chunk))
    }

    /// Returns the digest of each of the `inputs`, about four times as fast as [`Self::digest`].
    ///
    /// BLAKE3 uses vectors only across the KiBs of its input. So this gives each lane an input of its
    /// own, by the function that the crate uses for that, which its documented interface lacks.
    pub(super) fn digests(&self, inputs: &[&[u8; CHUNK_LEN]]) -> Vec<Digest> {
        // These are flags of BLAKE3's specification.
        const CHUNK_START: u8 = 1;
        const CHUNK_END: u8 = 2;
        const ROOT: u8 = 8;
        const KEYED_HASH: u8 = 16;
        let mut hashes = vec![[0; blake3::OUT_LEN]; inputs.len()];
        Platform::detect().hash_many(
            inputs,
            &words_from_le_bytes_32(&self.key),
            0,
            IncrementCounter::No,
            KEYED_HASH,
            CHUNK_START,
            CHUNK_END | ROOT,
            hashes.as_flattened_mut(),
        );
        hashes.into_iter().map(|hash| digest_of(hash.into())).collect()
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
        let below = u64::MAX / (spacing >> u8::BITS) as u64;
        let (windows, mut marks, mut found) =
            ((data.len() + 1).saturating_sub(WINDOW), [[0; 2]; BATCH / 2], Vec::new());
        for start in (0..windows).step_by(BATCH) {
            let count = BATCH.min(windows - start);
            cpu::dispatch(
                #[inline(always)]
                || self.mark(&data[start..], &mut marks[..count.div_ceil(2)]),
            );
            let marked =
                memchr::memchr_iter(MARK, &marks.as_flattened()[..count]).map(|at| start + at);
            let is_candidate =
                |&at: &usize| data[at..].first_chunk().is_some_and(|it| self.hash(it) < below);
            found.extend(marked.filter(is_candidate).map(|at| at + WINDOW));
        }
        found
    }

    /// Gives each window the upper byte of its sum. Even and odd places are summed apart, so that
    /// a vector of pairs is a plain load.
    #[inline(always)]
    fn mark(&self, data: &[u8], marks: &mut [[u8; 2]]) {
        let pairs = |at: usize| &data[at..].as_chunks::<2>().0[..marks.len()];
        let even = [pairs(TAPS[0]), pairs(TAPS[1]), pairs(TAPS[2]), pairs(TAPS[3])];
        let odd = [pairs(TAPS[0] + 1), pairs(TAPS[1] + 1), pairs(TAPS[2] + 1), pairs(TAPS[3] + 1)];
        let factors = self.factors;
        for (index, mark) in marks.iter_mut().enumerate() {
            let sum = |taps: &[&[[u8; 2]]; TAPS.len()]| {
                let term =
                    |tap: usize| u16::from_le_bytes(taps[tap][index]).wrapping_mul(factors[tap]);
                (0..TAPS.len()).map(term).fold(0, u16::wrapping_add)
            };
            *mark = (sum(&even) >> 8 | sum(&odd) & 0xff00).to_le_bytes();
        }
    }

    fn hash(&self, window: &[u8; WINDOW]) -> u64 {
        let word = |index: usize| {
            u128::from(u64::from_le_bytes(window.as_chunks().0[index]) ^ self.salts[index])
        };
        let products = (0..self.salts.len() / 2).map(|pair| word(2 * pair) * word(2 * pair + 1));
        products.fold(0, |sum, product| sum.wrapping_add(product as u64 ^ (product >> 64) as u64))
    }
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
        assert_eq!(pieces, cpu::on_baseline(|| chunker.chunks(&data, 0)));
        assert_ne!(pieces, Chunker::new([2; _]).chunks(&data, 0));
    }

    #[test]
    fn digests_made_together_are_those_made_one_by_one() {
        let (chunker, data) = (Chunker::new([3; _]), noise(35 * CHUNK_LEN));
        for count in 0..=35 {
            let inputs = Vec::from_iter(data.as_chunks().0.iter().take(count));
            let one_by_one = Vec::from_iter(inputs.iter().map(|input| chunker.digest(*input)));
            assert_eq!(chunker.digests(&inputs), one_by_one);
        }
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
