//! Levels 8 and 9: the cheapest path through a block.
//!
//! All matches of a block are found first. A forward pass then keeps, for each position, the
//! cheapest known way to get there, with the literal run and recent offsets that it leaves. The
//! chosen symbols set the prices for the next pass or block.

use super::Strategy;
use super::prices::{FIRST_RECENT, Prices, Recent, Statistics, after_match};
use super::tree::{Match, TreeStorage};
use super::window::Window;
use crate::base::cpu;
use crate::codec::lz::symbols::{MIN_MATCH, Sequence, Stream};

/// Of a nice match, only this many positions at each end enter the tree.
const ENTERED_ENDS: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// Tree nodes visited for each position.
    pub(super) depth: u32,
    /// A match this long is taken whole, with no search inside it.
    pub(super) nice: usize,
    pub(super) passes: u32,
}

/// The last step of the cheapest way to a position.
#[derive(Clone, Copy, Default)]
struct Step {
    /// 0 for a literal.
    length: u32,
    offset: u32,
}

pub(super) struct Optimal {
    effort: Effort,
    storage: TreeStorage,
    statistics: Option<Statistics>,
    matches: Vec<Match>,
    /// Where each position's matches begin.
    first_match: Vec<u32>,
    path: Path,
}

#[derive(Default)]
struct Path {
    costs: Vec<i32>,
    steps: Vec<Step>,
    /// The literal run and the recent offsets at each position that was reached.
    states: Vec<(u32, Recent)>,
}

impl Optimal {
    pub(super) fn new(effort: Effort) -> Self {
        let (storage, matches, first_match, path) = Default::default();
        Self { effort, storage, statistics: None, matches, first_match, path }
    }

    #[inline(always)]
    fn find_matches(&mut self, window: Window<'_>, start: usize) {
        let Effort { depth, nice, .. } = self.effort;
        let mut tree = self.storage.tree(window, depth, nice);
        self.matches.clear();
        self.first_match.clear();
        let (mut covered_from, mut covered_to) = (0, 1);
        for at in start..window.end {
            let first = self.matches.len();
            self.first_match.push(first as u32);
            if at >= covered_to {
                tree.enter(
                    at,
                    #[inline(always)]
                    |found| self.matches.push(found),
                );
                if let Some(last) = self.matches[first..].last_mut()
                    && last.length as usize >= nice
                {
                    last.length = window.match_length(at - last.offset as usize, at) as u32;
                    (covered_from, covered_to) = (at, at + last.length as usize);
                }
            } else if at > 0
                && (at < covered_from + ENTERED_ENDS || at + ENTERED_ENDS >= covered_to)
            {
                tree.enter(at, |_| ());
            }
        }
        self.first_match.push(self.matches.len() as u32);
    }

    #[inline(always)]
    fn find_path(&mut self, window: Window<'_>, start: usize, prices: &Prices) {
        let (size, nice) = (window.end - start, self.effort.nice as u32);
        let Path { costs, steps, states } = &mut self.path;
        costs.clear();
        costs.resize(size + 1, i32::MAX);
        steps.resize(size + 1, Step::default());
        states.resize(size + 1, (0, FIRST_RECENT));
        (costs[0], states[0]) = (0, (0, FIRST_RECENT));

        let mut index = 0;
        while index < size {
            let at = start + index;
            if index > 0 {
                states[index] = match steps[index] {
                    Step { length: 0, .. } => (states[index - 1].0 + 1, states[index - 1].1),
                    Step { length, offset } => {
                        (0, after_match(states[index - length as usize].1, offset))
                    }
                };
            }
            let (cost, (run, recent)) = (costs[index], states[index]);
            let literal = prices.symbol(Stream::Literals, window.byte(at));
            let by_literal = cost + literal + prices.run(run + 1) - prices.run(run);
            if by_literal <= costs[index + 1] {
                (costs[index + 1], steps[index + 1]) = (by_literal, Step::default());
            }

            let before_match = cost - prices.run_field(run) + prices.run_field(0);
            let (costs, steps) = (&mut costs[index..], &mut steps[index..]);
            let mut offer = |shortest: u32, longest: u32, offset: u32, offset_price: i32| {
                for length in if longest >= nice { longest } else { shortest }..longest + 1 {
                    let cost = before_match
                        + offset_price
                        + prices.token(offset != recent[0], run, length);
                    if cost < costs[length as usize] {
                        costs[length as usize] = cost;
                        steps[length as usize] = Step { length, offset };
                    }
                }
            };
            // Each candidate is dearer than those before it, so it only offers greater lengths.
            let mut longest = MIN_MATCH as u32 - 1;
            for (age, offset) in recent.into_iter().enumerate() {
                let Some(from) = at.checked_sub(offset as usize) else { continue };
                if (window.u32(from) ^ window.u32(at)) << 8 == 0 {
                    let length = window.match_length(from, at) as u32;
                    if length > longest {
                        let price = age
                            .checked_sub(1)
                            .map_or(0, |n| prices.symbol(Stream::Offsets, n as u8));
                        offer(longest + 1, length, offset, price);
                        longest = length;
                    }
                }
            }
            let found = self.first_match[index] as usize..self.first_match[index + 1] as usize;
            for &Match { length, offset } in &self.matches[found] {
                if length > longest {
                    offer(longest + 1, length, offset, prices.offset(offset));
                    longest = length;
                }
            }
            index += if longest >= nice { longest as usize } else { 1 };
        }
    }

    /// Follows the steps back from the end of the block.
    fn collect(&self, size: usize, out: &mut Vec<Sequence>) {
        out.clear();
        let mut index = size;
        while index > 0 {
            let Step { length, offset } = self.path.steps[index];
            if length != 0 {
                out.push(Sequence { run: 0, length, offset });
            } else if let Some(next) = out.last_mut() {
                next.run += 1;
            }
            index -= length.max(1) as usize;
        }
        out.reverse();
    }
}

impl Strategy for Optimal {
    fn reset(&mut self, len: usize) {
        self.storage.reset(len);
        self.statistics = None;
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        cpu::dispatch(
            #[inline(always)]
            || self.find_matches(window, start),
        );
        let passes = self.effort.passes + u32::from(self.statistics.is_none());
        let before = self.statistics.take().unwrap_or_else(|| Statistics::guess(window, start));
        let mut statistics = before.clone();
        for _ in 0..passes {
            let prices = Prices::new(&statistics);
            cpu::dispatch(
                #[inline(always)]
                || self.find_path(window, start, &prices),
            );
            self.collect(window.end - start, out);
            statistics.clone_from(&before);
            statistics.learn(window, start, out);
        }
        self.statistics = Some(statistics);
    }
}
