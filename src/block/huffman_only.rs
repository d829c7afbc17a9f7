//! The `huffman` method: a file's bytes under its own codes, a new one where statistics change.

use super::emit::{self, Coded, Selector};
use super::header::{Header, Kind, MAX_BLOCK};
use crate::base::bits::{BIT_SLACK, BitSource};
use crate::base::cpu;
use crate::huffman::canonical::Canonical;
use crate::huffman::encode::EncodeTable;
use crate::huffman::estimate::Estimate;
use crate::huffman::histogram::{self, Histogram, histogram};

/// Blocks end at multiples of this. Half of it finds little more and doubles the estimating.
const STEP: usize = 16 << 10;
/// A new block must save this many bits beyond its table: it has a header too, and both sides
/// spend microseconds on its tables.
const SPLIT_BITS: f32 = 400.0;

/// Writes the blocks of `data` and returns their length. `thorough` asks for optimal codes.
pub(super) fn compress(data: &[u8], thorough: bool, out: &mut [u8]) -> usize {
    let estimate = |counts: &Histogram| {
        cpu::dispatch(
            #[inline(always)]
            || Estimate::of(counts).bits(),
        )
    };
    let mut steps = data.chunks(STEP);
    let Some(first) = steps.next() else { return 0 };
    let (mut start, mut end, mut written) = (0, first.len(), 0);
    let mut counts = histogram(first);
    let mut bits = estimate(&counts);
    for step in steps {
        let step_counts = histogram(step);
        let mut joined = counts;
        histogram::add(&mut joined, &step_counts);
        let (step_bits, joined_bits) = (estimate(&step_counts), estimate(&joined));
        if joined_bits <= bits + step_bits + SPLIT_BITS && end + step.len() - start <= MAX_BLOCK {
            (counts, bits) = (joined, joined_bits);
        } else {
            written +=
                block(&data[start..end], false, (&counts, bits), thorough, &mut out[written..]);
            (counts, bits, start) = (step_counts, step_bits, end);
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
        if let Some(len) = emit::coded(header, &[stream], (BitSource::new(&[0; BIT_SLACK]), 0), out)
        {
            return len;
        }
    }
    emit::stored(header, content, out)
}
