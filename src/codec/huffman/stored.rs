//! Code lengths as they are stored (SPEC.md, "Code lengths").
//!
//! Neighbouring symbols have similar lengths, so each is a Rice-coded step from the last. The
//! list ends by itself when the code space is full.

use super::canonical::{CODE_SPACE, Canonical};
use super::lengths::{MAX_CODE_LENGTH, Shape};
use crate::base::bits::{BitReader, BitWriter, Malformed, bit_width};

/// No stored code is longer: 256 of the largest step, each after a gap.
pub(crate) const MAX_STORED_BYTES: usize = 256 * 4;

const FIRST_REFERENCE: u8 = 8;
/// The step value that skips unused symbols.
const GAP: u32 = 3;
/// The change in length for each other step value.
const STEPS: [i8; 22] =
    [0, 1, -1, 0, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7, 8, -8, 9, -9, 10, -10];

fn step_value(change: i8) -> u32 {
    let zigzag = 2 * u32::from(change.unsigned_abs()) - u32::from(change > 0);
    zigzag + u32::from(zigzag >= GAP)
}

#[inline(always)]
pub(crate) fn write(code: &Canonical, out: &mut BitWriter<'_>) {
    if let Some(symbol) = code.only_symbol() {
        return out.write(0x100 | u64::from(symbol), 9);
    }
    // Each used symbol's step, and the gap before it.
    let mut steps = [(0u8, 0u8); 256];
    let (mut used, mut gap, mut previous) = (0, 0u8, FIRST_REFERENCE);
    let mut saved_by_halving = 0;
    for &length in code.lengths() {
        if length == 0 {
            gap += 1;
            continue;
        }
        let value = step_value(length as i8 - previous as i8);
        steps[used] = (value as u8, gap);
        saved_by_halving += value.div_ceil(2) as i32 - 1 + i32::from(gap != 0);
        (used, gap, previous) = (used + 1, 0, length);
    }
    let shift = u32::from(saved_by_halving > 0);
    out.write(shift.into(), 2);
    out.in_registers(|out| {
        let rice = |out: &mut BitWriter<'_>, value: u32| {
            out.write((1 << shift | value & shift).into(), (value >> shift) + 1 + shift);
        };
        for &(value, gap) in &steps[..used] {
            if gap != 0 {
                rice(out, GAP);
                out.write(gap.into(), 2 * bit_width(gap.into()) - 1);
            }
            rice(out, value.into());
        }
    });
}

#[inline(always)]
pub(crate) fn read(input: &mut BitReader<'_>) -> Result<Canonical, Malformed> {
    if input.flag() {
        return Ok(Canonical::single(input.read(8) as u8));
    }
    let shift = input.read(1) as u32;
    let (mut lengths, mut shape) = ([0; 256], Shape::default());
    let (mut symbol, mut space, mut length) = (0, 0, FIRST_REFERENCE);
    let (mut position, mut bits, mut available) = (input.position, 0u64, 0);
    while space < CODE_SPACE && symbol < 256 {
        // The longest item is a step of 22 bits; a gap takes up to 4 + 15.
        if available < 22 {
            (bits, available) = (input.source.peek(position), 57);
        }
        let zeros = (bits | 1 << 40).leading_zeros();
        let mut width = zeros + 1 + shift;
        let value = zeros << shift | (bits >> (64 - width)) as u32 & shift;
        if value == GAP {
            let gap_width = 2 * (bits << width | 1 << 55).leading_zeros() + 1;
            symbol +=
                (bits << width >> (64 - gap_width)) as usize + 256 * usize::from(gap_width > 15);
            width += gap_width;
        } else {
            let step = STEPS.get(value as usize).copied().unwrap_or(i8::MAX);
            length = length.wrapping_add_signed(step);
            if !(1..=MAX_CODE_LENGTH).contains(&length) {
                return Err(Malformed("a code length is out of range"));
            }
            lengths[symbol] = length;
            shape[usize::from(length)] += 1;
            space += CODE_SPACE >> length;
            symbol += 1;
        }
        bits <<= width;
        available -= width;
        position += width as usize;
    }
    input.position = position;
    Canonical::from_counted_lengths(lengths, shape)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{bits::BitSource, samples};
    use crate::codec::huffman::histogram::histogram;

    fn parse(bits: &str) -> Result<Canonical, Malformed> {
        let mut bytes = [0; 64];
        let mut writer = BitWriter::new(&mut bytes);
        bits.bytes()
            .filter(|&bit| bit != b' ')
            .for_each(|bit| writer.write((bit - b'0').into(), 1));
        read(&mut BitReader { source: BitSource::new(&bytes), position: 0 })
    }

    #[test]
    fn codes_come_back() {
        let mut random = fastrand::Rng::with_seed(6);
        for symbols in (1..=256).cycle().take(2000) {
            let mut counts = histogram(&samples::skewed(&mut random, symbols * 40, symbols));
            if random.bool() {
                random.shuffle(&mut counts);
            }
            let code = Canonical::quick(&counts);
            let mut bytes = [0; MAX_STORED_BYTES];
            let mut writer = BitWriter::new(&mut bytes);
            write(&code, &mut writer);
            let end = writer.position();
            let mut reader = BitReader { source: BitSource::new(&bytes), position: 0 };
            assert_eq!((read(&mut reader), reader.position), (Ok(code), end));
        }
    }

    #[test]
    fn over_full_and_incomplete_codes_are_refused() {
        let length_two = "00 00000000000001";
        let complete = parse(&format!("{length_two} 1 001")).unwrap();
        assert_eq!(complete.lengths()[..4], [2, 2, 1, 0]);
        let over_full = parse(&format!("{length_two} 001 1"));
        assert_eq!(over_full, Err(Malformed("a stored code is over-full")));
        let incomplete = parse(&format!("{length_two} 0001 000000011111111"));
        assert_eq!(incomplete, Err(Malformed("a stored code is incomplete")));
        assert_eq!(parse("00 000000001"), Err(Malformed("a code length is out of range")));
        assert_eq!(parse("00"), Err(Malformed("a code length is out of range")));
    }
}
