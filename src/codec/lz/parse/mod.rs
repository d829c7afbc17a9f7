//! Finding matches, with one strategy to a file.

mod entries;
mod far;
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

/// One way to find matches.
trait Strategy: Send {
    /// Forgets everything and prepares for a window of `len` bytes.
    fn reset(&mut self, len: usize);

    /// Finds the next blocks' candidates by a hash of so many bytes, if it can change that.
    fn set_hashed(&mut self, _bytes: u32) {}

    /// Appends the sequences of the block from `start` to the window's end. Blocks come in order.
    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>);
}

/// The strategy of one level.
pub(crate) struct Parser {
    strategy: Box<dyn Strategy>,
    /// How many bytes are hashed in most data, and in machine code.
    hashed: [u32; 2],
}

impl Parser {
    pub(crate) fn new(level: u8) -> Self {
        let (mut strategy, hashed): (Box<dyn Strategy>, [u32; 2]) = match level {
            0 | 1 => (Box::new(Greedy::<0, false, false>::new(15)), [7, 7]),
            2 => (Box::new(Greedy::<1, true, false>::new(16)), [6, 5]),
            3 => (Box::new(Greedy::<2, true, true>::new(18)), [6, 5]),
            4 => (Box::new(Greedy::<3, true, true>::new(19)), [6, 5]),
            5 => (Box::new(Lazy::<16, 1>::new(15, 6)), [6, 5]),
            6 => (Box::new(Lazy::<16, 1>::new(17, 16)), [6, 5]),
            7 => (Box::new(Lazy::<64, 2>::new(16, 48)), [5, 4]),
            8 => (Box::new(Optimal::new(Effort { depth: 10, nice: 96 })), [4, 4]),
            _ => (Box::new(Optimal::new(Effort { depth: 32, nice: 160 })), [4, 4]),
        };
        strategy.set_hashed(hashed[0]);
        Self { strategy, hashed }
    }

    pub(crate) fn reset(&mut self, window_len: usize) {
        self.strategy.reset(window_len);
    }

    /// Says whether the next blocks are machine code. Its literals are dear, so that matches of a
    /// byte less pay: by 2% of the size, where in text they would cost 1%.
    pub(crate) fn expect_code(&mut self, is_code: bool) {
        self.strategy.set_hashed(self.hashed[usize::from(is_code)]);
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
        self.strategy.parse(Window::new(padded, end), start, out);
    }
}

/// Table size in bits for a window of `len` bytes: `most`, unless that could never fill.
fn table_bits(len: usize, most: u32) -> u32 {
    crate::base::bits::bit_width(len).clamp(8, most)
}
