//! The digits that stand for one symbol.

use std::fmt;

/// The largest radix whose digits each have a character: `0` to `9`, then `a` to `z`.
const LETTERED_UP_TO: usize = 36;

/// The digits that stand for one symbol: bits, unless it is from a [`Tree`](super::Tree) of a
/// higher radix.
///
/// It displays as `0` to `9` and `a` to `z`, or above radix 36 as numbers with dots between.
///
/// ```
/// let code = hfa::huffman::Code::from_counts(&hfa::huffman::count(b"aaaabbcd"));
/// let codeword = code.codeword(b'c').unwrap();
/// assert_eq!((codeword.len(), codeword.digits()), (3, &[1, 1, 0][..]));
/// assert_eq!(format!("[{codeword:>5}]"), "[  110]");
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Codeword {
    digits: Vec<u8>,
    radix: usize,
}

impl Codeword {
    /// Gives each symbol a codeword of its length by counting upwards: shorter codewords first,
    /// then lower symbols. The lengths must not overfill the code space.
    pub(super) fn assign(mut lengths: Vec<(u8, usize)>, radix: usize) -> Vec<(u8, Self)> {
        lengths.sort_unstable_by_key(|&(symbol, length)| (length, symbol));
        let mut next = Self { digits: Vec::new(), radix };
        let take_next = |(symbol, length)| {
            next.digits.resize(length, 0);
            let codeword = next.clone();
            next.increment();
            (symbol, codeword)
        };
        lengths.into_iter().map(take_next).collect()
    }

    fn increment(&mut self) {
        for digit in self.digits.iter_mut().rev() {
            *digit = ((usize::from(*digit) + 1) % self.radix) as u8;
            if *digit != 0 {
                break;
            }
        }
    }

    /// The number of digits.
    pub fn len(&self) -> usize {
        self.digits.len()
    }

    /// Whether it has no digits, as in a code of one symbol.
    pub fn is_empty(&self) -> bool {
        self.digits.is_empty()
    }

    /// The digits, in the order they are written.
    pub fn digits(&self) -> &[u8] {
        &self.digits
    }
}

impl fmt::Display for Codeword {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.digits.iter();
        let text: String = if self.radix <= LETTERED_UP_TO {
            digits.filter_map(|&digit| char::from_digit(digit.into(), self.radix as u32)).collect()
        } else {
            digits.map(u8::to_string).collect::<Vec<_>>().join(".")
        };
        out.pad(&text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(lengths: &[usize], radix: usize) -> Vec<String> {
        let codewords = Codeword::assign((0..=255).zip(lengths.iter().copied()).collect(), radix);
        codewords.iter().map(|(_, codeword)| codeword.to_string()).collect()
    }

    #[test]
    fn counting_carries_in_any_radix() {
        assert_eq!(shown(&[3, 1, 3, 2], 2), ["0", "10", "110", "111"]);
        assert_eq!(shown(&[1, 2, 2, 2, 2], 3), ["0", "10", "11", "12", "20"]);
        assert_eq!(shown(&[1; 36], 36)[35], "z");
        assert_eq!(shown(&[2; 40], 37)[39], "1.2");
        assert_eq!(shown(&[1; 256], 256)[255], "255");
    }
}
