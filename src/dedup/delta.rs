//! Finding the runs that new data shares with its old version.
//!
//! After an edit the old data usually goes on where it left off, so that place is tried first.
//! Failing that, a table of every sixteenth place of the old data is asked. A match is extended
//! backwards too, over any shorter ones that repetitive text had led astray.

use std::ops::Range;

use crate::base::buffer::Buffer;

/// The bytes that are hashed, and that a match must have before it is extended.
const PROBE: usize = 32;
const STRIDE: usize = 16;
/// Every later archive repeats a reference, so a shorter run is cheaper to store again.
const SHORTEST: usize = 48;
/// After this many places without a match, the steps between them grow by two.
const PATIENCE: usize = 512;

/// A run that both versions have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Match {
    pub(super) new: usize,
    pub(super) old: usize,
    pub(super) len: usize,
}

/// The old data, indexed once it has to be.
pub(super) struct Matcher<'a> {
    old: &'a [u8],
    memory: &'a mut Buffer<u32>,
    /// The bits of a hash, or 0 while there is no table.
    bits: u32,
}

fn hash(probe: &[u8; PROBE], bits: u32) -> usize {
    let words = probe.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
    let mix =
        |sum: u64, word: u64| (sum.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (words.fold(0, mix) >> (64 - bits)) as usize
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let blocks = a.as_chunks::<PROBE>().0.iter().zip(b.as_chunks::<PROBE>().0);
    let at = blocks.take_while(|(a, b)| a == b).count() * PROBE;
    at + a[at..].iter().zip(&b[at..]).take_while(|(a, b)| a == b).count()
}

fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count()
}

impl<'a> Matcher<'a> {
    pub(super) fn new(old: &'a [u8], memory: &'a mut Buffer<u32>) -> Self {
        Self { old, memory, bits: 0 }
    }

    /// The matches within `range` of `new`, in order. `shift` is how much further on its start is
    /// likely to lie in the old data, and is left at what the last match says.
    pub(super) fn find(
        &mut self,
        new: &[u8],
        range: Range<usize>,
        shift: &mut isize,
    ) -> Vec<Match> {
        let (new, old) = (&new[..range.end], self.old);
        let (mut matches, mut at, mut misses) = (Vec::<Match>::new(), range.start, 0);
        while let Some(probe) = new.get(at..).and_then(<[u8]>::first_chunk) {
            let is_there =
                |&place: &usize| old.get(place..).and_then(<[u8]>::first_chunk) == Some(probe);
            let expected = at.checked_add_signed(*shift).filter(is_there);
            let Some(place) = expected.or_else(|| Some(self.look_up(probe)).filter(is_there))
            else {
                // An odd step meets every remainder of the stride.
                (at, misses) = (at + 1 + 2 * (misses / PATIENCE).min(15), misses + 1);
                continue;
            };
            let end = at + common_prefix(&new[at..], &old[place..]);
            let mut start = at - common_suffix(&new[range.start..at], &old[..place]);
            while matches.pop_if(|earlier| earlier.new >= start).is_some() {}
            start = matches.last().map_or(start, |earlier| start.max(earlier.new + earlier.len));
            if end - start < SHORTEST {
                at += 1;
                continue;
            }
            matches.push(Match { new: start, old: place - (at - start), len: end - start });
            (*shift, at, misses) = (place as isize - at as isize, end, 0);
        }
        matches
    }

    fn look_up(&mut self, probe: &[u8; PROBE]) -> usize {
        if self.bits == 0 {
            self.bits = (self.old.len() / STRIDE).max(2).ilog2() + 2;
            let table = self.memory.zeroed(1 << self.bits);
            for (index, window) in self.old.array_windows().step_by(STRIDE).enumerate() {
                table[hash(window, self.bits)] = (index * STRIDE) as u32;
            }
        }
        self.memory[hash(probe, self.bits)] as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_edits_cost_little_more_than_their_own_bytes() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let row = |rng: &mut fastrand::Rng| {
                format!("INSERT INTO packages VALUES('all the same', {});\n", rng.u64(..))
            };
            let old: Vec<u8> = (0..600).flat_map(|_| row(&mut rng).into_bytes()).collect();
            let mut new = old.clone();
            for _ in 0..10 {
                let at = rng.usize(..new.len() - 300);
                new.splice(at..at + rng.usize(..300), vec![b'#'; rng.usize(..20)]);
            }
            new.rotate_left(rng.usize(..9000));
            let matches =
                Matcher::new(&old, &mut Buffer::default()).find(&new, 5..new.len(), &mut 0);
            let mut end = 5;
            for it in &matches {
                assert!(it.new >= end && new[it.new..][..it.len] == old[it.old..][..it.len]);
                end = it.new + it.len;
            }
            let unmatched = new.len() - matches.iter().map(|it| it.len).sum::<usize>();
            assert!(
                unmatched < 500 && matches.len() < 25,
                "{seed}: {unmatched}, {}",
                matches.len()
            );
        }
    }
}
