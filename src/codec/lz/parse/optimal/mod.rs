//! Levels 8 to 10: the cheapest path through a block.
//!
//! All matches of a span are found first, and once. Any block within the span can then be parsed,
//! again and again, at whatever prices its codes are expected to ask.

mod matches;
mod path;
mod prices;
mod tally;
mod tree;
mod ways;

use std::ops::Range;

use super::Strategy;
use super::window::Window;
use crate::base::cpu;
use crate::codec::lz::symbols::Sequence;
use matches::Matches;
use path::Path;
use prices::Prices;
pub(crate) use prices::Statistics;
pub(crate) use tally::{Counts, Tally};

/// No match is compared further than this while it competes with others.
const MOST_NICE: usize = 256;

/// How hard to look for matches.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// Tree nodes visited for each position.
    pub(crate) depth: u32,
    /// A match this long is taken, with no search in its middle. From 64 to [`MOST_NICE`].
    pub(crate) nice: usize,
}

/// The optimal parser, and the matches of the span that it searched last.
pub(crate) struct Optimal {
    matches: Matches,
    path: Path,
    prices: Box<Prices>,
    /// What the latest drafts chose.
    lately: Option<Statistics>,
}

impl Optimal {
    pub(crate) fn new(effort: Effort) -> Self {
        assert!((64..=MOST_NICE).contains(&effort.nice));
        let (path, prices) = Default::default();
        Self { matches: Matches::new(effort), path, prices, lately: None }
    }

    /// Forgets everything and prepares for a window of `len` bytes.
    pub(crate) fn reset(&mut self, len: usize) {
        self.matches.reset(len);
        self.lately = None;
    }

    /// Finds the matches of `span`. Spans come in order, and `padded[..settled]`, which includes
    /// the span, changes no more.
    pub(crate) fn search(&mut self, padded: &[u8], settled: usize, span: Range<usize>) {
        cpu::dispatch(
            #[inline(always)]
            || self.matches.find(Window::new(padded, settled), span),
        );
    }

    /// Parses a block of the span at the prices that `statistics` imply.
    pub(crate) fn parse(
        &mut self,
        padded: &[u8],
        block: Range<usize>,
        statistics: &Statistics,
        out: &mut Vec<Sequence>,
    ) {
        let window = Window::new(padded, block.end);
        cpu::dispatch(
            #[inline(always)]
            || {
                self.prices.set(statistics);
                self.path.find(window, block.start, &self.matches, &self.prices);
            },
        );
        self.path.collect(out);
    }

    /// Parses a block of the span on the guess that it is like those before.
    pub(crate) fn draft(&mut self, padded: &[u8], block: Range<usize>, out: &mut Vec<Sequence>) {
        let content = &padded[block.clone()];
        let mut statistics = self.lately.take().unwrap_or_else(|| {
            let mut guess = Statistics::guess(content);
            self.parse(padded, block.clone(), &guess, out);
            guess.learn(&Counts::of(content, out));
            guess
        });
        self.parse(padded, block, &statistics, out);
        statistics.learn(&Counts::of(content, out));
        self.lately = Some(statistics);
    }
}

impl Strategy for Optimal {
    fn reset(&mut self, len: usize) {
        self.reset(len);
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        self.search(window.padded(), window.end, start..window.end);
        self.draft(window.padded(), start..window.end, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::lz::WINDOW_SLACK;

    #[test]
    fn a_dearer_match_is_taken_if_it_goes_on_after_a_literal() {
        let mut random = fastrand::Rng::with_seed(26);
        let mut noise = |len| Vec::from_iter((0..len).map(|_| random.u8(..)));
        let (head, tail) = (noise(12), noise(40));
        let far = [&noise(9)[..], &head, b"a", &tail, &noise(5000)].concat();
        let near = [&head[..], b"c", &noise(300)].concat();
        let data = [&far[..], &near, &head, b"b", &tail, &[0; WINDOW_SLACK]].concat();
        let (len, mut sequences) = (data.len() - WINDOW_SLACK, Vec::new());
        let mut parser = Optimal::new(Effort { depth: 8, nice: 64 });
        parser.reset(len);
        parser.search(&data, len, 0..len);
        parser.draft(&data, 0..len, &mut sequences);
        let [first, second] = *sequences.last_chunk().unwrap();
        let offset = (far.len() + near.len() - 9) as u32;
        assert_eq!((first.length, first.offset), (12, offset));
        assert_eq!(second, Sequence { run: 1, length: 40, offset });
    }
}
