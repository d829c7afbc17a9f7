//! The `huffman` method: a file's bytes under its own codes, a new one where statistics change.

use super::emit::{self, Coded, Lanes, Selector};
use super::header::{Header, Kind, MAX_BLOCK};
use crate::base::bits::{BIT_SLACK, BitSource};
use crate::base::cpu;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::encode::EncodeTable;
use crate::codec::huffman::estimate::Estimate;
use crate::codec::huffman::histogram::{self, Histogram, histogram};

/// Blocks end at multiples of this. Half of it finds little more and doubles the estimating.
const STEP: usize = 16 << 10;
/// A new block must save this many bits beyond its table: it has a header too, and both sides
/// spend microseconds on its tables.
const SPLIT_BITS: f32 = 1200.0;
/// From this size on, a file is only sampled for its counts, unless codes are to be optimal.
const SAMPLE_FROM: usize = 8 * STEP;

/// Writes the blocks of `data` and returns their length. `thorough` asks for optimal codes.
pub(super) fn compress(data: &[u8], thorough: bool, out: &mut [u8]) -> usize {
    let estimate = |counts: &Histogram| {
        cpu::dispatch(
            #[inline(always)]
            || Estimate::of(counts),
        )
    };
    let samples = !thorough && data.len() >= SAMPLE_FROM;
    let count = if samples { histogram::sampled } else { histogram };
    let mut steps = data.chunks(STEP);
    let Some(first) = steps.next() else { return 0 };
    let (mut start, mut end, mut written) = (0, first.len(), 0);
    let mut counts = count(first);
    let mut bits = estimate(&counts).bits();
    for step in steps {
        let step_counts = count(step);
        let mut joined = counts;
        histogram::add(&mut joined, &step_counts);
        let (alone, joined_bits) = (estimate(&step_counts), estimate(&joined).bits());
        // A sample differs from its neighbours by chance too: by about two more tables.
        let chance = if samples { 2.0 * alone.table_bits } else { 0.0 };
        let apart = bits + alone.bits() + chance + SPLIT_BITS;
        if joined_bits <= apart && end + step.len() - start <= MAX_BLOCK {
            (counts, bits) = (joined, joined_bits);
        } else {
            written +=
                block(&data[start..end], false, (&counts, bits), thorough, &mut out[written..]);
            (counts, bits, start) = (step_counts, alone.bits(), end);
        }
        end += step.len();
    }
    written + block(&data[start..], true, (&counts, bits), thorough, &mut out[written..])
}

fn block(
    content: &[u8],
    is_last: bool,
    (counts, bits): (&Histogram, f32),
    thorough: bool,
    out: &mut [u8],
) -> usize {
    let header = Header { kind: Kind::Huffman, size: content.len(), is_last, filter: None };
    if bits < 8.0 * content.len() as f32 {
        let code = Canonical::new(counts, thorough);
        let table = EncodeTable::new(&code);
        let stream =
            Coded { symbols: content, selector: Selector::Define(0, &code), table: Some(&table) };
        let no_extra_bits = (BitSource::new(&[0; BIT_SLACK]), 0);
        if let Some(len) = emit::coded(header, &[stream], no_extra_bits, Lanes::Many, out) {
            return len;
        }
    }
    emit::stored(header, content, out)
}
