//! A canonical code: lengths, and the codewords that follow from them.

use super::histogram::Histogram;
use super::lengths::{self, MAX_CODE_LENGTH, Shape};
use crate::base::bits::Malformed;

/// The code space, in units of one longest code.
pub(crate) const CODE_SPACE: usize = 1 << MAX_CODE_LENGTH;

/// A complete prefix code over bytes. Shorter codes come first, then lower symbols.
///
/// A code of one symbol gives it the empty codeword.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Canonical {
    lengths: [u8; 256],
    shape: Shape,
    only_symbol: Option<u8>,
}

impl Canonical {
    pub(crate) fn single(symbol: u8) -> Self {
        Self { lengths: [0; 256], shape: Shape::default(), only_symbol: Some(symbol) }
    }

    /// Refuses lengths that do not fill the code space exactly. Decode tables rely on that.
    pub(crate) fn from_lengths(lengths: [u8; 256]) -> Result<Self, Malformed> {
        let mut shape = Shape::default();
        for &length in lengths.iter().filter(|&&length| length != 0) {
            *shape.get_mut(usize::from(length)).ok_or(Malformed("a code is too long"))? += 1;
        }
        Self::from_counted_lengths(lengths, shape)
    }

    /// As [`Self::from_lengths`], for a caller that has counted them into `shape`.
    pub(super) fn from_counted_lengths(
        lengths: [u8; 256],
        shape: Shape,
    ) -> Result<Self, Malformed> {
        let space = (1..shape.len()).map(|l| usize::from(shape[l]) * (CODE_SPACE >> l));
        match space.sum::<usize>().cmp(&CODE_SPACE) {
            std::cmp::Ordering::Less => Err(Malformed("a stored code is incomplete")),
            std::cmp::Ordering::Greater => Err(Malformed("a stored code is over-full")),
            std::cmp::Ordering::Equal => Ok(Self { lengths, shape, only_symbol: None }),
        }
    }

    pub(crate) fn new(counts: &Histogram, thorough: bool) -> Self {
        if thorough { Self::optimal(&counts.map(u64::from)) } else { Self::quick(counts) }
    }

    /// The shortest code for these counts, whose sum must be below 2^56.
    pub(crate) fn optimal(counts: &[u64; 256]) -> Self {
        let mut keys = [0; 256];
        let mut used = 0;
        for (symbol, &count) in counts.iter().enumerate() {
            keys[used] = count << 8 | symbol as u64;
            used += usize::from(count != 0);
        }
        keys[..used].sort_unstable();
        Self::assign(&keys[..used], |weights| lengths::optimal(weights, MAX_CODE_LENGTH.into()))
    }

    /// A code that is nearly as short, in a fraction of the time.
    pub(crate) fn quick(counts: &Histogram) -> Self {
        let floor = (counts.iter().sum::<u32>() / CODE_SPACE as u32).max(1);
        // Symbols at the floor all weigh the same, so only the others need sorting.
        let (mut keys, mut common) = ([0; 257], [0; 256]);
        let (mut rare_count, mut common_count) = (0, 0);
        for (symbol, &count) in counts.iter().enumerate() {
            let key = u64::from(count.max(floor)) << 8 | symbol as u64;
            keys[rare_count] = key;
            common[common_count % 256] = key;
            rare_count += usize::from(count.wrapping_sub(1) < floor);
            common_count += usize::from(count > floor);
        }
        common[..common_count].sort_unstable();
        let used = rare_count + common_count;
        keys[rare_count..used].copy_from_slice(&common[..common_count]);
        Self::assign(&keys[..used], lengths::quick)
    }

    /// `keys` are sorted, each a weight above a symbol.
    fn assign(keys: &[u64], shape_of: impl FnOnce(&[u64]) -> Shape) -> Self {
        if keys.len() < 2 {
            return Self::single(keys.first().map_or(0, |&key| key as u8));
        }
        let mut weights = [0; 256];
        for (weight, key) in weights.iter_mut().zip(keys) {
            *weight = key >> 8;
        }
        let shape = shape_of(&weights[..keys.len()]);
        let mut lengths = [0; 256];
        let mut keys = keys.iter();
        for length in (1..=MAX_CODE_LENGTH).rev() {
            for &key in keys.by_ref().take(shape[usize::from(length)].into()) {
                lengths[usize::from(key as u8)] = length;
            }
        }
        Self { lengths, shape, only_symbol: None }
    }

    pub(crate) fn lengths(&self) -> &[u8; 256] {
        &self.lengths
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.shape
    }

    pub(crate) fn only_symbol(&self) -> Option<u8> {
        self.only_symbol
    }

    /// The length of a codeword on average, for data that the code suits.
    pub(crate) fn mean_length(&self) -> f32 {
        let share = |(length, &codes)| usize::from(codes) * length * (CODE_SPACE >> length);
        self.shape.iter().enumerate().map(share).sum::<usize>() as f32 / CODE_SPACE as f32
    }

    pub(crate) fn longest(&self) -> usize {
        self.shape.iter().rposition(|&codes| codes != 0).unwrap_or(0)
    }

    /// The symbols that have a code, in codeword order, then zeros.
    #[inline(always)]
    pub(crate) fn symbols_in_order(&self) -> [u8; 256] {
        let mut order = [0; 256];
        let mut next = [0u16; 16];
        for length in 1..self.shape.len() - 1 {
            next[length + 1] = next[length] + self.shape[length];
        }
        for (start, lengths) in (0..).step_by(64).zip(self.lengths.as_chunks::<64>().0) {
            let mut used = !crate::base::simd::find_mask(lengths, 0);
            while used != 0 {
                let index = used.trailing_zeros() as usize;
                let slot = &mut next[usize::from(lengths[index] % 16)];
                order[usize::from(*slot as u8)] = (start + index) as u8;
                *slot += 1;
                used &= used - 1;
            }
        }
        order
    }

    /// Calls `visit` with each symbol, its length and its codeword, in codeword order.
    #[inline(always)]
    pub(crate) fn for_each_codeword(&self, mut visit: impl FnMut(u8, u8, u16)) {
        let order = self.symbols_in_order();
        let (mut symbols, mut codeword) = (order.iter(), 0);
        for length in 1..=MAX_CODE_LENGTH {
            codeword <<= 1;
            for &symbol in symbols.by_ref().take(self.shape[usize::from(length)].into()) {
                visit(symbol, length, codeword);
                codeword += 1;
            }
        }
    }
}
