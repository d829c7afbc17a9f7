//! What a histogram will cost, without building its code.
//!
//! Only basic `f32` operations in a fixed order are used, so every processor gets the same
//! answer and writes the same archive.

use super::canonical::CODE_SPACE;
use super::histogram::Histogram;
use super::lengths::MAX_CODE_LENGTH;

/// Bits per symbol.
pub(crate) type Prices = [f32; 256];

/// Independent sums, so that additions overlap. Alphabets are multiples of this.
pub(crate) const STRIDE: usize = 32;
/// A stored length takes about this much, gaps included.
const BITS_PER_STORED_LENGTH: f32 = 3.0;

/// Accurate to 0.0002.
#[inline(always)]
pub(crate) fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let exponent = ((bits >> 23) as i32 - 127) as f32;
    let m = f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000) - 1.0;
    exponent + m * (1.438_64 + m * (-0.677_74 + m * (0.321_88 + m * -0.082_86)))
}

#[inline(always)]
fn sum(alphabet: usize, term: impl Fn(usize) -> f32) -> f32 {
    let mut sums = [0.0; STRIDE];
    for start in (0..256).step_by(STRIDE).take(alphabet / STRIDE) {
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum += term((start & 0xe0) + index);
        }
    }
    let eights: [f32; 8] =
        std::array::from_fn(|i| (sums[i] + sums[i + 8]) + (sums[i + 16] + sums[i + 24]));
    let fours: [f32; 4] = std::array::from_fn(|i| eights[i] + eights[i + 4]);
    (fours[0] + fours[2]) + (fours[1] + fours[3])
}

/// The cost in bits of the first `alphabet` symbols' counts at these prices.
#[inline(always)]
pub(crate) fn cost(counts: &Histogram, prices: &Prices, alphabet: usize) -> f32 {
    sum(
        alphabet,
        #[inline(always)]
        |symbol| counts[symbol] as i32 as f32 * prices[symbol],
    )
}

/// The expected size of symbols under a code of their own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Estimate {
    pub(crate) symbol_bits: f32,
    pub(crate) table_bits: f32,
}

/// What a symbol costs by its count: its entropy, corrected for the shortest and the longest code
/// there can be.
#[derive(Clone, Copy)]
struct Tariff {
    used: u32,
    /// The count that a longest code stands for.
    floor: u32,
    whole: f32,
    shortest: f32,
}

impl Tariff {
    #[inline(always)]
    fn new(counts: &Histogram, alphabet: usize) -> Self {
        let counts = &counts[..alphabet / STRIDE * STRIDE];
        let floor = (counts.iter().sum::<u32>() / CODE_SPACE as u32).max(1);
        let (mut used, mut raised) = (0, 0);
        for &count in counts {
            (used, raised) = (used + count.min(1), raised + count.max(floor));
        }
        let weight = raised - (counts.len() as u32 - used) * floor;
        let shortest = if used > 1 { 1.0 } else { 0.0 };
        Self { used, floor, whole: log2(weight.max(1) as f32), shortest }
    }

    #[inline(always)]
    fn price(self, count: u32) -> f32 {
        let bits = self.whole - log2(count.max(self.floor) as i32 as f32);
        if bits > self.shortest { bits } else { self.shortest }
    }
}

/// Sets what each symbol would cost under a code for `counts`, or to add to that code.
#[inline(always)]
pub(crate) fn set_prices(counts: &Histogram, alphabet: usize, prices: &mut Prices) {
    let tariff = Tariff::new(counts, alphabet);
    for (price, &count) in prices.iter_mut().zip(&counts[..alphabet]) {
        *price = if count == 0 { f32::from(MAX_CODE_LENGTH) + 1.0 } else { tariff.price(count) };
    }
}

impl Estimate {
    #[inline(always)]
    pub(crate) fn new(counts: &Histogram, alphabet: usize) -> Self {
        let tariff = Tariff::new(counts, alphabet);
        let symbol_bits = sum(
            alphabet,
            #[inline(always)]
            |symbol| counts[symbol] as i32 as f32 * tariff.price(counts[symbol]),
        );
        Self { symbol_bits, table_bits: 16.0 + BITS_PER_STORED_LENGTH * tariff.used as f32 }
    }

    #[inline(always)]
    pub(crate) fn of(counts: &Histogram) -> Self {
        Self::new(counts, 256)
    }

    pub(crate) fn bits(self) -> f32 {
        self.symbol_bits + self.table_bits
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn log2_is_close() {
        for value in (1..100_000).map(|n| n as f32) {
            assert!((super::log2(value) - value.log2()).abs() < 0.0002, "{value}");
        }
    }
}
