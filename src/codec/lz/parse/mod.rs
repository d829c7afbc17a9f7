//! Finding matches, with one strategy to a file.

mod greedy;
mod lazy;
pub(crate) mod optimal;
mod probe;
mod rows;
mod sweep;
mod walk;
mod window;

use super::symbols::Sequence;
use greedy::Greedy;
use lazy::Lazy;
use optimal::{Effort, Optimal};
use window::Window;

trait Strategy: Send {
    /// Forgets everything and prepares for a window of `len` bytes.
    fn reset(&mut self, len: usize);

    /// Appends the sequences of the block from `start` to the window's end. Blocks come in order.
    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>);
}

pub(crate) struct Parser(Box<dyn Strategy>);

impl Parser {
    pub(crate) fn new(level: u8) -> Self {
        Self(match level {
            0 | 1 => Box::new(Greedy::<0, false>::new(14, 7)),
            2 => Box::new(Greedy::<1, false>::new(15, 6)),
            3 => Box::new(Greedy::<1, true>::new(16, 6)),
            4 => Box::new(Greedy::<3, true>::new(17, 6)),
            5 => Box::new(Lazy::<16, 6, 1>::new(15, 6)),
            6 => Box::new(Lazy::<16, 6, 1>::new(17, 16)),
            7 => Box::new(Lazy::<64, 5, 2>::new(16, 48)),
            8 => Box::new(Optimal::new(Effort { depth: 10, nice: 96 })),
            _ => Box::new(Optimal::new(Effort { depth: 32, nice: 160 })),
        })
    }

    pub(crate) fn reset(&mut self, window_len: usize) {
        self.0.reset(window_len);
    }

    /// Parses `padded[start..end]`, with matches anywhere before. `padded` has
    /// [`super::WINDOW_SLACK`] bytes after `end`.
    pub(crate) fn parse(
        &mut self,
        padded: &[u8],
        (start, end): (usize, usize),
        out: &mut Vec<Sequence>,
    ) {
        out.clear();
        self.0.parse(Window::new(padded, end), start, out);
    }
}

/// Table size in bits for a window of `len` bytes: `most`, unless that could never fill.
fn table_bits(len: usize, most: u32) -> u32 {
    crate::base::bits::bit_width(len).clamp(8, most)
}
