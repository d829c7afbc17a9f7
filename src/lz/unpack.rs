//! Symbols and extra bits back into runs, lengths and offsets.

use super::symbols::{
    DIRECT_EXCESS, EXCESS_SYMBOLS, FIRST_OFFSETS, OFFSET_SYMBOLS, RECENT_OFFSETS,
};
use crate::base::bits::BitReader;
use crate::base::simd;

/// What a symbol outside its alphabet stands for: more than any block or window, so the checks
/// that every value gets anyway refuse it.
const TOO_LARGE: u32 = 1 << 30;

/// Each symbol's least value and its number of extra bits.
struct Alphabet {
    bases: [u32; 256],
    widths: [u8; 256],
}

static EXCESS: Alphabet = {
    let mut alphabet = Alphabet { bases: [TOO_LARGE; 256], widths: [0; 256] };
    let mut symbol = 0;
    while symbol < EXCESS_SYMBOLS {
        alphabet.bases[symbol] = symbol as u32;
        if let Some(step) = (symbol as u32).checked_sub(DIRECT_EXCESS) {
            alphabet.widths[symbol] = 4 + step as u8 / 4;
            alphabet.bases[symbol] = (4 + step % 4) << alphabet.widths[symbol];
        }
        symbol += 1;
    }
    alphabet
};

static OFFSETS: Alphabet = {
    let mut alphabet = Alphabet { bases: [TOO_LARGE; 256], widths: [0; 256] };
    let mut symbol = RECENT_OFFSETS;
    while symbol < OFFSET_SYMBOLS {
        alphabet.widths[symbol] = symbol as u8 / 8 - 1;
        alphabet.bases[symbol] = (8 << alphabet.widths[symbol]) + symbol as u32 % 8 - 7;
        symbol += 1;
    }
    alphabet
};

/// Two values take at most 46 bits, so they share a load.
#[inline(always)]
fn unpack<const SHIFT: u32>(
    alphabet: &Alphabet,
    symbols: &[u8],
    extra: &mut BitReader<'_>,
    values: &mut [u32],
) {
    let (source, mut position) = (extra.source, extra.position);
    let next = |symbol: u8, bits: &mut u64, position: &mut usize| {
        let width = u32::from(alphabet.widths[usize::from(symbol)]);
        let value = (*bits >> 1).wrapping_shr(!width) as u32;
        *bits = bits.wrapping_shl(width);
        *position += width as usize;
        alphabet.bases[usize::from(symbol)] + (value << SHIFT)
    };
    let (pairs, last) = symbols.as_chunks::<2>();
    for (pair, values) in pairs.iter().zip(values.as_chunks_mut::<2>().0) {
        let mut bits = source.peek(position);
        values[0] = next(pair[0], &mut bits, &mut position);
        values[1] = next(pair[1], &mut bits, &mut position);
    }
    if let [symbol] = *last {
        values[symbols.len() - 1] = next(symbol, &mut source.peek(position), &mut position);
    }
    extra.position = position;
}

/// Returns the sum of the values.
#[inline(always)]
pub(super) fn excess(symbols: &[u8], extra: &mut BitReader<'_>, values: &mut [u32]) -> u64 {
    unpack::<0>(&EXCESS, symbols, extra, values);
    values[..symbols.len()].iter().map(|&value| u64::from(value)).sum()
}

/// Writes the first offsets and then `count` more, none of them zero. `symbols` is padded to a
/// multiple of 64 with symbols that are not recent offsets.
#[inline(always)]
pub(super) fn offsets(symbols: &[u8], count: usize, extra: &mut BitReader<'_>, values: &mut [u32]) {
    const HISTORY: usize = FIRST_OFFSETS.len();
    values[..HISTORY].copy_from_slice(&FIRST_OFFSETS);
    unpack::<3>(&OFFSETS, &symbols[..count], extra, &mut values[HISTORY..]);
    // Recent offsets go in afterwards, which keeps their branch out of the loop above.
    for (start, chunk) in (0..).step_by(64).zip(symbols.as_chunks::<64>().0) {
        let mut recents = simd::find_mask(&chunk.map(|symbol| symbol & !7), 0);
        while recents != 0 {
            let index = recents.trailing_zeros() as usize;
            let at = HISTORY + start + index;
            values[at] = values[at - 2 - usize::from(chunk[index])];
            recents &= recents - 1;
        }
    }
}
