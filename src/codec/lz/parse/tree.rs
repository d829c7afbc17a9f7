//! A match finder that keeps each hash bucket as a binary search tree of suffixes.
//!
//! Every position becomes the root of its bucket's tree. The walk down from the old root splits
//! the tree into smaller and greater suffixes, and passes the nearest match of each length.

use super::table_bits;
use super::window::{Window, hash};
use crate::base::buffer::Buffer;
use crate::base::simd;
use crate::codec::lz::symbols::MIN_MATCH;

const ROOT_BITS: u32 = 22;
/// Three bytes are worth a match only close by, so a small table of single positions will do.
const TRIPLE_BITS: u32 = 15;
const NONE: u32 = 0;

#[derive(Clone, Copy)]
pub(super) struct Match {
    pub(super) length: u32,
    pub(super) offset: u32,
}

#[derive(Default)]
pub(super) struct TreeStorage {
    roots: Buffer<u32>,
    triples: Buffer<u32>,
    /// For each position, its smaller and its greater child. Written before it is ever read.
    children: Buffer<u32>,
    root_bits: u32,
}

impl TreeStorage {
    pub(super) fn reset(&mut self, len: usize) {
        self.root_bits = table_bits(len, ROOT_BITS);
        self.roots.zeroed(1 << self.root_bits);
        self.triples.zeroed(1 << TRIPLE_BITS);
        self.children.scratch(2 * len + 2);
    }

    #[inline(always)]
    pub(super) fn tree<'a>(&'a mut self, window: Window<'a>, depth: u32, nice: usize) -> Tree<'a> {
        let Self { roots, triples, children, root_bits } = self;
        Tree { roots, triples, children, shift: 64 - *root_bits, window, depth, nice }
    }
}

pub(super) struct Tree<'a> {
    roots: &'a mut [u32],
    triples: &'a mut [u32],
    children: &'a mut [u32],
    shift: u32,
    window: Window<'a>,
    depth: u32,
    /// Suffixes that agree this far count as equal.
    nice: usize,
}

impl Tree<'_> {
    #[inline(always)]
    fn bucket(&self, at: usize) -> usize {
        (hash::<4>(self.window.u64(at.min(self.window.end))) >> self.shift) as usize
    }

    /// Enters `at`, which is not 0, and reports its matches: each longer and farther than the last.
    #[inline(always)]
    pub(super) fn enter(&mut self, at: usize, mut report: impl FnMut(Match)) {
        let window = self.window;
        simd::prefetch(self.roots, self.bucket(at + 8));
        let soon = self.roots[self.bucket(at + 3)] as usize;
        simd::prefetch(self.children, 2 * soon);
        window.prefetch(soon);

        let mut longest = MIN_MATCH - 1;
        let triple = (hash::<3>(window.u64(at)) >> (64 - TRIPLE_BITS)) as usize;
        let nearest = std::mem::replace(&mut self.triples[triple], at as u32) as usize;
        let length = window.match_length_up_to(nearest, at, self.nice);
        if length > longest {
            longest = length;
            report(Match { length: length as u32, offset: (at - nearest) as u32 });
        }

        let bucket = self.bucket(at);
        let mut node = std::mem::replace(&mut self.roots[bucket], at as u32);
        // The child slots that await the next smaller and the next greater suffix.
        let mut pending = [2 * at, 2 * at + 1];
        let mut rest = [NONE; 2];
        let nice = self.nice.min(window.end - at);
        for _ in 0..self.depth {
            if node == NONE {
                break;
            }
            let from = node as usize;
            let children = [self.children[2 * from], self.children[2 * from + 1]];
            for child in children {
                simd::prefetch(self.children, 2 * child as usize);
                window.prefetch(child as usize);
            }
            // Compared from the first byte: block ends and filters can leave a tree unsorted.
            let length = window.match_length_up_to(from, at, nice);
            if length > longest {
                longest = length;
                report(Match { length: length as u32, offset: (at - from) as u32 });
            }
            if length >= nice {
                rest = children;
                break;
            }
            let side = usize::from(window.byte(from + length) > window.byte(at + length));
            self.children[pending[side]] = node;
            pending[side] = 2 * from + 1 - side;
            node = children[1 - side];
        }
        self.children[pending[0]] = rest[0];
        self.children[pending[1]] = rest[1];
    }
}
