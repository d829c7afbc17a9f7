//! The matches of every position in a span.

use std::ops::Range;

use super::Effort;
use super::tree::{BATCH, Match, Trees};
use crate::codec::lz::parse::window::Window;

/// Of a nice match, the middle is neither searched nor parsed, up to this far from its end.
pub(super) const TAIL: usize = 16;

/// The trees, and what they gave for the latest span.
pub(super) struct Matches {
    trees: Trees,
    pub(super) nice: usize,
    start: usize,
    all: Vec<Match>,
    /// Where each position's matches begin.
    firsts: Vec<u32>,
}

impl Matches {
    pub(super) fn new(effort: Effort) -> Self {
        let (all, firsts) = Default::default();
        Self { trees: Trees::new(effort), nice: effort.nice, start: 0, all, firsts }
    }

    pub(super) fn reset(&mut self, len: usize) {
        self.trees.reset(len);
    }

    #[inline(always)]
    pub(super) fn find(&mut self, window: Window<'_>, span: Range<usize>) {
        self.start = span.start;
        self.all.clear();
        self.firsts.clear();
        let mut at = span.start.max(1);
        self.firsts.resize(1 + at - span.start, 0);
        while at < span.end {
            let len = BATCH.min(span.end - at);
            self.trees.enter(window, at..at + len);
            for index in 0..len {
                self.all.extend_from_slice(self.trees.matches(index));
                self.firsts.push(self.all.len() as u32);
            }
            at += len;
            if let Some(&Match { offset, length, .. }) = self.trees.matches(len - 1).last()
                && usize::from(length) >= self.nice
            {
                // Another match may end in the middle, so each position there still gets this one.
                let left = window.match_length_up_to(at - offset as usize, at, span.end - at);
                for left in (TAIL..left).rev() {
                    self.all.push(Match { offset, length: self.nice.min(left + 1) as u16, gap: 0 });
                    self.firsts.push(self.all.len() as u32);
                    at += 1;
                }
            }
        }
    }

    /// The matches at a position of the span, the nearest first. They may reach beyond the span.
    #[inline(always)]
    pub(super) fn at(&self, at: usize) -> &[Match] {
        let index = at - self.start;
        &self.all[self.firsts[index] as usize..self.firsts[index + 1] as usize]
    }
}
