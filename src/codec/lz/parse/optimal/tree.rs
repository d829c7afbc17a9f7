//! A match finder that keeps each hash bucket as a binary search tree of suffixes.
//!
//! Every position becomes the root of its bucket's tree. The walk down from the old root splits
//! the tree into smaller and greater suffixes, and passes the nearest match of each length.
//!
//! Nearly every step of a walk misses the cache. Walks in different trees do not touch each other,
//! so those of a whole batch of positions take turns, and each asks for its next node before it
//! gives way. A walk waits only for an earlier one in the same tree.

use std::hint::{cold_path, select_unpredictable};
use std::ops::Range;

use super::Effort;
use crate::base::buffer::Buffer;
use crate::base::simd;
use crate::codec::lz::parse::table_bits;
use crate::codec::lz::parse::window::{Window, hash};
use crate::codec::lz::symbols::MIN_MATCH;

/// The most positions that are entered at once.
pub(super) const BATCH: usize = 64;
const ROOT_BITS: u32 = 22;
/// Three bytes are worth a match only close by, so a small table of single positions will do.
const TRIPLE_BITS: u32 = 15;
const NONE: u32 = 0;
/// The most matches that a position keeps. Beyond that, a longer one replaces the last.
const MOST_MATCHES: usize = 15;
/// A match that is no longer than a nearer one is kept only if it goes on after so few literals.
const SHORT_GAP: usize = 4;

/// A match that the parser may choose, or choose the start of.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    pub(super) offset: u32,
    /// At most the nice length, which stands for any greater one too.
    pub(super) length: u16,
    /// [`Window::gap`] at the end, noted while those bytes are in the cache.
    pub(super) gap: u16,
}

/// One position on its way down a tree.
#[derive(Clone, Copy, Default)]
struct Walk {
    node: u32,
    steps_left: u32,
    /// The child slots that await the next smaller and the next greater suffix.
    pending: [u32; 2],
    /// The walk of the batch that waits for this one to end, or 0.
    follower: u8,
    longest: usize,
    count: usize,
    matches: [Match; MOST_MATCHES + 1],
}

impl Walk {
    /// Compares `at` with `from`, keeps the match if it is of use, and returns its length.
    #[inline(always)]
    fn compare(&mut self, window: Window<'_>, (from, at): (usize, usize), nice: usize) -> usize {
        let length = window.match_length_up_to(from, at, nice);
        let gap = window.gap(from + length, at + length);
        let is_longer = length > self.longest;
        let has_room = self.count < MOST_MATCHES / 2;
        let goes_on = (length > MIN_MATCH) & (gap.wrapping_sub(1) < SHORT_GAP) & has_room;
        let found = Match { offset: (at - from) as u32, length: length as u16, gap: gap as u16 };
        if self.count == MOST_MATCHES {
            cold_path();
            self.count -= usize::from(is_longer);
        }
        self.matches[self.count % (MOST_MATCHES + 1)] = found;
        self.count += usize::from(is_longer | goes_on);
        self.longest = self.longest.max(length);
        length
    }
}

/// The trees of one window.
pub(super) struct Trees {
    effort: Effort,
    roots: Buffer<u32>,
    root_bits: u32,
    triples: Buffer<u32>,
    /// For each position, its smaller and its greater child. Written before it is ever read.
    children: Buffer<u32>,
    walks: Box<[Walk; BATCH]>,
}

impl Trees {
    pub(super) fn new(effort: Effort) -> Self {
        let (roots, triples, children) = Default::default();
        let walks = Box::new([Walk::default(); BATCH]);
        Self { effort, roots, root_bits: 0, triples, children, walks }
    }

    pub(super) fn reset(&mut self, len: usize) {
        self.root_bits = table_bits(len, ROOT_BITS);
        self.roots.zeroed(1 << self.root_bits);
        self.triples.zeroed(1 << TRIPLE_BITS);
        self.children.scratch(2 * len + 2);
    }

    /// The matches of a position of the last batch, by its place in that. They are in the order
    /// of their offsets, and end with one of the nice length if there is one.
    #[inline(always)]
    pub(super) fn matches(&self, index: usize) -> &[Match] {
        &self.walks[index].matches[..self.walks[index].count]
    }

    /// Enters up to [`BATCH`] positions, which come after all earlier ones and after 0.
    #[inline(always)]
    pub(super) fn enter(&mut self, window: Window<'_>, batch: Range<usize>) {
        let mut turns = [0; BATCH];
        let mut count = self.start_walks(window, batch.clone(), &mut turns);
        let children = &mut *self.children;
        while count > 0 {
            let mut kept = 0;
            for turn in 0..count {
                let index = usize::from(turns[turn % BATCH]);
                let (walk, at) = (&mut self.walks[index % BATCH], batch.start + index);
                let goes_on = step(walk, window, at, self.effort.nice, children);
                turns[kept % BATCH] = select_unpredictable(goes_on, index as u8, walk.follower);
                kept += usize::from(goes_on | (walk.follower != 0));
            }
            count = kept;
        }
    }

    /// Makes each position a root. Lists the walks that can begin, and returns how many there are.
    #[inline(always)]
    fn start_walks(
        &mut self,
        window: Window<'_>,
        batch: Range<usize>,
        turns: &mut [u8; BATCH],
    ) -> usize {
        let (roots, triples, children) =
            (&mut *self.roots, &mut *self.triples, &mut *self.children);
        let word = |at: usize| window.u64(at.min(window.end));
        let bucket = |at: usize| (hash(word(at), 4) >> (64 - self.root_bits)) as usize;
        let triple = |at: usize| (hash(word(at), 3) >> (64 - TRIPLE_BITS)) as usize;
        let (mut count, mut nearests) = (0, [0; BATCH]);
        for (index, at) in batch.clone().enumerate() {
            simd::prefetch(roots, bucket(at + BATCH));
            simd::prefetch(triples, triple(at + 8));
            let node = std::mem::replace(&mut roots[bucket(at)], at as u32);
            let walk = &mut self.walks[index];
            (walk.node, walk.steps_left, walk.follower) = (node, self.effort.depth, 0);
            (walk.pending, walk.longest, walk.count) =
                ([2 * at as u32, 2 * at as u32 + 1], MIN_MATCH - 1, 0);

            let nearest = std::mem::replace(&mut triples[triple(at)], at as u32);
            window.prefetch(nearest as usize);
            nearests[index] = nearest;
            if let Some(earlier) = (node as usize).checked_sub(batch.start) {
                self.walks[earlier].follower = index as u8;
            } else {
                prefetch(node, window, children);
                turns[count] = index as u8;
                count += 1;
            }
        }
        for ((walk, nearest), at) in self.walks.iter_mut().zip(nearests).zip(batch) {
            if nearest != walk.node {
                walk.compare(window, (nearest as usize, at), self.effort.nice);
            }
        }
        count
    }
}

#[inline(always)]
fn prefetch(node: u32, window: Window<'_>, children: &[u32]) {
    simd::prefetch(children, 2 * node as usize);
    window.prefetch(node as usize);
    window.prefetch(node as usize + 48);
}

/// Takes the walk of `at` one node down, and says whether it goes on.
#[inline(always)]
fn step(walk: &mut Walk, window: Window<'_>, at: usize, nice: usize, children: &mut [u32]) -> bool {
    let mut rest = [NONE; 2];
    if walk.node != NONE {
        let from = walk.node as usize;
        let below = [children[2 * from], children[2 * from + 1]];
        // Compared from the first byte: the ends of earlier windows can leave a tree unsorted.
        let length = walk.compare(window, (from, at), nice);
        if length >= nice.min(window.end - at) {
            rest = below;
        } else {
            let is_greater = window.byte(from + length) > window.byte(at + length);
            // The other slot stays pending and is written again. So no address waits for the
            // comparison, and nor does the next walk.
            let [smaller, greater] = walk.pending;
            (children[smaller as usize], children[greater as usize]) = (walk.node, walk.node);
            walk.pending = [
                select_unpredictable(is_greater, smaller, 2 * walk.node + 1),
                select_unpredictable(is_greater, 2 * walk.node, greater),
            ];
            walk.node = select_unpredictable(is_greater, below[0], below[1]);
            walk.steps_left -= 1;
            if (walk.node != NONE) & (walk.steps_left > 0) {
                prefetch(walk.node, window, children);
                return true;
            }
        }
    }
    children[walk.pending[0] as usize] = rest[0];
    children[walk.pending[1] as usize] = rest[1];
    false
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::samples;
    use crate::codec::lz::WINDOW_SLACK;

    #[test]
    fn walks_that_take_turns_find_the_longest_match() {
        const LEN: usize = 2000;
        let random = &mut fastrand::Rng::with_seed(25);
        let mut trees = Trees::new(Effort { depth: u32::MAX, nice: 64 });
        for mut data in [samples::repetitive(random, LEN), samples::skewed(random, LEN, 2)] {
            data.resize(LEN + WINDOW_SLACK, 0);
            let window = Window::new(&data, LEN);
            trees.reset(LEN);
            for start in (1..LEN - 2 * BATCH).step_by(BATCH) {
                trees.enter(window, start..start + BATCH);
                for at in start..start + BATCH {
                    let length = |from| window.match_length_up_to(from, at, 64);
                    let found = trees.matches(at - start);
                    assert!(
                        found
                            .iter()
                            .all(|it| length(at - it.offset as usize) == it.length as usize)
                    );
                    let longest = found.iter().map(|it| usize::from(it.length)).max();
                    let best = (1..at).map(length).max().filter(|&best| best > MIN_MATCH);
                    assert!(longest >= best, "{at}");
                }
            }
        }
    }
}
