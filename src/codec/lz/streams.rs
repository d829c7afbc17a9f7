//! Sequences into streams: the encoder's side of an LZ block.

use super::WINDOW_SLACK;
use super::symbols::{
    FIRST_OFFSETS, LONG_LENGTH, LONG_RUN, MIN_MATCH, RECENT_OFFSETS, Sequence, Stream,
    split_excess, token,
};
use crate::base::bits::{BIT_SLACK, BitWriter};
use crate::base::buffer::Buffer;
use crate::base::cpu;

const HISTORY: usize = FIRST_OFFSETS.len();
/// Values are stored a vector at a time, wanted or not.
const SPARE: usize = 8;

/// How many symbols each stream of a block has, and how many raw bits go with them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sizes {
    pub(crate) symbols: [usize; Stream::ALL.len()],
    pub(crate) extra_bits: usize,
}

impl Sizes {
    /// Bytes that the streams take up, one after another.
    pub(crate) fn bytes(&self) -> usize {
        self.symbols.iter().sum::<usize>() + self.extra_bits.div_ceil(8)
    }

    /// Cuts what [`Splitter::split`] wrote into the streams, and the extra bits to the end.
    #[inline(always)]
    pub(crate) fn slice<'a>(&self, mut bytes: &'a [u8]) -> ([&'a [u8]; 5], &'a [u8]) {
        let streams = self.symbols.map(|len| bytes.split_off(..len).expect("sizes of these bytes"));
        (streams, bytes)
    }
}

#[derive(Default)]
pub(crate) struct Splitter {
    tokens: Buffer,
    runs: Buffer<u32>,
    lengths: Buffer<u32>,
    offsets: Buffer<u32>,
}

impl Splitter {
    /// The most that [`Self::split`] touches for a block: each three bytes may become four
    /// symbols and seven bytes of extra bits.
    pub(crate) fn room(block_size: usize) -> usize {
        4 * block_size + WINDOW_SLACK + BIT_SLACK
    }

    /// Writes the streams of the block `window[start..end]` to `out`, in order.
    pub(crate) fn split(
        &mut self,
        window: &[u8],
        (start, end): (usize, usize),
        sequences: &[Sequence],
        out: &mut [u8],
    ) -> Sizes {
        let count = sequences.len();
        let tokens = self.tokens.scratch(count);
        let runs = self.runs.scratch(count + SPARE);
        let lengths = self.lengths.scratch(count + SPARE);
        let offsets = self.offsets.scratch(HISTORY + count + SPARE);
        offsets[..HISTORY].copy_from_slice(&FIRST_OFFSETS);
        cpu::dispatch(
            #[inline(always)]
            move || {
                let literals = gather_literals(&window[start..], end - start, sequences, out);
                let [run_count, length_count, offset_count] =
                    make_tokens(sequences, tokens, runs, lengths, &mut offsets[HISTORY..]);

                let (token_out, out) = out[literals..].split_at_mut(count);
                token_out.copy_from_slice(tokens);
                let (run_out, out) = out.split_at_mut(run_count);
                let (length_out, out) = out.split_at_mut(length_count);
                let (offset_out, out) = out.split_at_mut(offset_count);
                let mut extra = BitWriter::new(out);
                pack_excess(runs, run_out, &mut extra);
                pack_excess(lengths, length_out, &mut extra);
                pack_offsets(&offsets[..HISTORY + offset_count], offset_out, runs, &mut extra);
                Sizes {
                    symbols: [literals, count, run_count, length_count, offset_count],
                    extra_bits: extra.position(),
                }
            },
        )
    }
}

#[inline(always)]
fn gather_literals(block: &[u8], size: usize, sequences: &[Sequence], out: &mut [u8]) -> usize {
    const WIDE: usize = 16;
    let (mut from, mut to) = (0, 0);
    for sequence in sequences {
        let run = sequence.run as usize;
        out[to..to + WIDE].copy_from_slice(&block[from..from + WIDE]);
        if run > WIDE {
            out[to..to + run].copy_from_slice(&block[from..from + run]);
        }
        to += run;
        from += run + sequence.length as usize;
    }
    out[to..to + size - from].copy_from_slice(&block[from..size]);
    to + size - from
}

/// Every value is stored and only the counts are conditional, which leaves nothing to mispredict.
#[inline(always)]
fn make_tokens(
    sequences: &[Sequence],
    tokens: &mut [u8],
    runs: &mut [u32],
    lengths: &mut [u32],
    offsets: &mut [u32],
) -> [usize; 3] {
    const SHORTEST_LONG: u32 = MIN_MATCH as u32 + LONG_LENGTH;
    let (done, [mut run_count, mut length_count, mut offset_count]) = (0, [0; 3]);
    #[cfg(target_arch = "x86_64")]
    let done = super::avx2::Avx2::detect().map_or(done, |avx2| {
        [run_count, length_count, offset_count] =
            avx2.make_tokens(sequences.as_chunks().0, tokens, [runs, lengths, offsets]);
        sequences.len() / 8 * 8
    });
    let mut current = sequences[..done].last().map_or(FIRST_OFFSETS[HISTORY - 1], |it| it.offset);
    for (&Sequence { run, length, offset }, out) in
        sequences[done..].iter().zip(&mut tokens[done..])
    {
        *out = token(offset != current, run, length);
        runs[run_count] = run.wrapping_sub(LONG_RUN);
        run_count += usize::from(run >= LONG_RUN);
        lengths[length_count] = length.wrapping_sub(SHORTEST_LONG);
        length_count += usize::from(length >= SHORTEST_LONG);
        offsets[offset_count] = offset;
        offset_count += usize::from(offset != current);
        current = offset;
    }
    [run_count, length_count, offset_count]
}

#[inline(always)]
fn pack_excess(values: &[u32], symbols: &mut [u8], extra: &mut BitWriter<'_>) {
    for (symbol, &value) in symbols.iter_mut().zip(values) {
        let split = split_excess(value);
        *symbol = split.symbol;
        if split.width != 0 {
            extra.write(split.extra.into(), split.width);
        }
    }
}

/// `offsets` begins with the history. The first loop is `split_offset` in a form that vectorises.
#[inline(always)]
fn pack_offsets(
    offsets: &[u32],
    symbols: &mut [u8],
    fields: &mut [u32],
    extra: &mut BitWriter<'_>,
) {
    const WIDTH_BITS: u32 = 0x1f;
    let count = symbols.len();
    let earlier: [&[u32]; RECENT_OFFSETS] =
        std::array::from_fn(|recent| &offsets[HISTORY - 2 - recent..][..count]);
    let (offsets, padded_fields) = (&offsets[HISTORY..][..count], &mut fields[..count + 1]);
    let fields = &mut padded_fields[..count];
    for index in 0..count {
        let offset = offsets[index];
        // A float holds the octave in its exponent and the bits after the first in its mantissa.
        let float = (((offset + 7) >> 3) as i32 as f32).to_bits();
        let width = (float >> 23) - 127;
        let mut symbol = 8 + 8 * width + ((offset + 7) & 7);
        for recent in (0..RECENT_OFFSETS).rev() {
            symbol = if earlier[recent][index] == offset { recent as u32 } else { symbol };
        }
        symbols[index] = symbol as u8;
        fields[index] = if symbol < RECENT_OFFSETS as u32 { 0 } else { float << 9 | width };
    }
    padded_fields[count] = 0;
    extra.in_registers(
        #[inline(always)]
        |extra| {
            for &[first, second] in padded_fields.as_chunks::<2>().0 {
                let top = |field: u32| u64::from(field & !WIDTH_BITS) << 32;
                let bits = top(first) | top(second) >> (first & WIDTH_BITS);
                extra.write_top(bits, (first & WIDTH_BITS) + (second & WIDTH_BITS));
            }
        },
    );
}
