//! The alphabets of an LZ block (SPEC.md, "LZ blocks").

/// The two ways in which a symbol and its extra bits stand for a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alphabet {
    Excess,
    Offsets,
}

/// A run of literals, then a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Sequence {
    pub(crate) run: u32,
    pub(crate) length: u32,
    pub(crate) offset: u32,
}

/// The symbol streams of a block, in the order they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stream {
    Literals,
    Tokens,
    Runs,
    Lengths,
    Offsets,
}

impl Stream {
    pub(crate) const ALL: [Self; 5] =
        [Self::Literals, Self::Tokens, Self::Runs, Self::Lengths, Self::Offsets];

    /// A round number above the stream's symbols.
    pub(crate) const fn alphabet(self) -> usize {
        match self {
            Self::Literals | Self::Tokens => 256,
            Self::Runs | Self::Lengths => 128,
            Self::Offsets => 224,
        }
    }
}

pub(crate) const MIN_MATCH: usize = 3;

/// A token's top bit: the match takes the next offset, not the current one again.
pub(crate) const NEW_OFFSET: u8 = 0x80;
/// In a token's next three bits: the rest of the run is in the runs stream.
pub(crate) const LONG_RUN: u32 = 7;
/// In a token's low four bits: the rest of the length is in the lengths stream.
pub(crate) const LONG_LENGTH: u32 = 15;

#[inline(always)]
pub(crate) fn token(new_offset: bool, run: u32, length: u32) -> u8 {
    let fields = run.min(LONG_RUN) << 4 | (length - MIN_MATCH as u32).min(LONG_LENGTH);
    (u8::from(new_offset) * NEW_OFFSET) | fields as u8
}

/// A token's run and length fields.
#[inline(always)]
pub(crate) fn token_fields(token: u8) -> (u8, u8) {
    (token >> 4 & LONG_RUN as u8, token & LONG_LENGTH as u8)
}

/// A number as a symbol and raw bits.
#[derive(Clone, Copy)]
pub(crate) struct Split {
    pub(crate) symbol: u8,
    pub(crate) extra: u32,
    pub(crate) width: u32,
}

/// Excess runs and lengths below this are their own symbol. Above, there are four per octave.
pub(crate) const DIRECT_EXCESS: u32 = 64;
pub(crate) const EXCESS_SYMBOLS: usize = 112;

#[inline(always)]
pub(crate) fn split_excess(value: u32) -> Split {
    if value < DIRECT_EXCESS {
        return Split { symbol: value as u8, extra: 0, width: 0 };
    }
    let width = value.ilog2() - 2;
    let symbol = DIRECT_EXCESS + (width - 4) * 4 + (value >> width & 3);
    Split { symbol: symbol as u8, extra: value & ((1 << width) - 1), width }
}

/// Offset symbols below this repeat an offset from before the current one.
pub(crate) const RECENT_OFFSETS: usize = 8;
pub(crate) const OFFSET_SYMBOLS: usize = 200;
/// The offsets that a block starts with, the current one last.
pub(crate) const FIRST_OFFSETS: [u32; RECENT_OFFSETS + 1] = [9, 8, 7, 6, 5, 4, 3, 2, 1];

/// An offset's symbol holds its octave and its low three bits, which are far from uniform in
/// tables and machine code.
#[inline(always)]
pub(crate) fn split_offset(offset: u32) -> Split {
    let (high, low) = ((offset + 7) >> 3, (offset + 7) & 7);
    let width = (high | 1).ilog2();
    Split { symbol: (8 + 8 * width + low) as u8, extra: high & ((1 << width) - 1), width }
}
