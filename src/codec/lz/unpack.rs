//! Symbols and extra bits back into runs, lengths and offsets.

use super::symbols::{
    Alphabet, DIRECT_EXCESS, EXCESS_SYMBOLS, FIRST_OFFSETS, OFFSET_SYMBOLS, RECENT_OFFSETS,
};
use crate::base::bits::{BitReader, Malformed};
use crate::base::simd;

/// Symbols are padded to a multiple of this, and there is room for as many values.
pub(super) const CHUNK: usize = 64;
/// What they are padded with: in both alphabets, a plain value with no extra bits.
pub(super) const PADDING: u8 = RECENT_OFFSETS as u8;

impl Alphabet {
    #[inline(always)]
    fn symbols(self) -> usize {
        match self {
            Self::Excess => EXCESS_SYMBOLS,
            Self::Offsets => OFFSET_SYMBOLS,
        }
    }

    /// A recent offset reads no bits, and its value here means nothing.
    #[inline(always)]
    fn read(self, symbol: u8, extra: &mut BitReader<'_>) -> u32 {
        let symbol = u32::from(symbol);
        match self {
            Self::Excess if symbol < DIRECT_EXCESS => symbol,
            Self::Excess => {
                let width = 4 + (symbol - DIRECT_EXCESS) / 4;
                (4 + symbol % 4) << width | extra.read(width) as u32
            }
            Self::Offsets => {
                let width = (symbol / 8).saturating_sub(1);
                (1 << width | extra.read(width) as u32) * 8 + symbol % 8 - 7
            }
        }
    }
}

/// Writes the values of the first `count` symbols. Excess values are below 2^18.
#[inline(always)]
pub(super) fn values(
    alphabet: Alphabet,
    (symbols, count): (&[u8], usize),
    extra: &mut BitReader<'_>,
    values: &mut [u32],
) -> Result<(), Malformed> {
    let mut strays = [false; CHUNK];
    for chunk in symbols.as_chunks::<CHUNK>().0 {
        for (stray, &symbol) in strays.iter_mut().zip(chunk) {
            *stray |= symbol >= alphabet.symbols() as u8;
        }
    }
    if strays != [false; CHUNK] {
        return Err(Malformed("a symbol is outside its alphabet"));
    }
    let done = 0;
    #[cfg(target_arch = "x86_64")]
    let done = super::avx2::Avx2::detect().map_or(done, |avx2| {
        avx2.unpack(alphabet, &symbols[..count.next_multiple_of(8)], extra, values).min(count)
    });
    let mut local = *extra;
    for (value, &symbol) in values[done..].iter_mut().zip(&symbols[done..count]) {
        *value = alphabet.read(symbol, &mut local);
    }
    *extra = local;
    Ok(())
}

/// Writes the first offsets and then `count` more, each from 1 to 2^27.
#[inline(always)]
pub(super) fn offsets(
    (symbols, count): (&[u8], usize),
    extra: &mut BitReader<'_>,
    offsets: &mut [u32],
) -> Result<(), Malformed> {
    const HISTORY: usize = FIRST_OFFSETS.len();
    offsets[..HISTORY].copy_from_slice(&FIRST_OFFSETS);
    values(Alphabet::Offsets, (symbols, count), extra, &mut offsets[HISTORY..])?;
    // Recent offsets go in afterwards, which keeps their branch out of the loop over all.
    for (start, chunk) in (0..).step_by(CHUNK).zip(symbols.as_chunks::<CHUNK>().0) {
        let mut recents = simd::find_mask(&chunk.map(|symbol| symbol & !7), 0);
        while recents != 0 {
            let index = recents.trailing_zeros() as usize;
            let at = HISTORY + start + index;
            offsets[at] = offsets[at - 2 - usize::from(chunk[index])];
            recents &= recents - 1;
        }
    }
    Ok(())
}
