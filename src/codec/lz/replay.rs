//! Streams back into bytes: the decoder's side of an LZ block.
//!
//! Each stream is decoded in bulk, then its symbols become values, and only then is anything
//! copied. Every one of those loops is short, and none has a branch that depends on another's data.

use super::WINDOW_SLACK;
use super::batch::{Batch, Values};
use super::symbols::{
    Alphabet, FIRST_OFFSETS, LONG_LENGTH, LONG_RUN, NEW_OFFSET, Stream, token_fields,
};
use super::unpack::{self, CHUNK, PADDING};
use crate::base::bits::{BitReader, Malformed};
use crate::base::buffer::Buffer;
use crate::base::{cpu, simd};

/// How many symbols the header of an LZ block announces.
#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub(crate) literals: usize,
    pub(crate) tokens: usize,
}

#[derive(Default)]
pub(crate) struct Replayer {
    literals: Buffer,
    tokens: Buffer,
    symbols: Buffer,
    runs: Buffer<u32>,
    lengths: Buffer<u32>,
    offsets: Buffer<u32>,
    batch: Box<Batch>,
}

type Decode<'a> = dyn FnMut(Stream, &mut [u8]) -> Result<(), Malformed> + 'a;

impl Replayer {
    /// Rebuilds `window[start..start + size]`, and may spoil [`WINDOW_SLACK`] bytes after it.
    /// `decode` fills a slice with the next symbols of a stream.
    pub(crate) fn replay(
        &mut self,
        counts: Counts,
        decode: &mut Decode<'_>,
        extra: &mut BitReader<'_>,
        window: &mut [u8],
        block: (usize, usize),
    ) -> Result<(), Malformed> {
        let (literals, tokens, values) = cpu::dispatch(
            #[inline(always)]
            || {
                let literals = self.literals.scratch(counts.literals + WINDOW_SLACK);
                decode(Stream::Literals, &mut literals[..counts.literals])?;
                let tokens = padded(decode, (Stream::Tokens, counts.tokens), 0, &mut self.tokens)?;
                let [run_count, length_count, offset_count] = tally(tokens);

                let runs = self.runs.scratch(run_count + CHUNK);
                let symbols =
                    padded(decode, (Stream::Runs, run_count), PADDING, &mut self.symbols)?;
                unpack::values(Alphabet::Excess, (symbols, run_count), extra, runs)?;

                let lengths = self.lengths.scratch(length_count + CHUNK);
                let symbols =
                    padded(decode, (Stream::Lengths, length_count), PADDING, &mut self.symbols)?;
                unpack::values(Alphabet::Excess, (symbols, length_count), extra, lengths)?;

                let offsets = self.offsets.scratch(FIRST_OFFSETS.len() + offset_count + CHUNK);
                let symbols =
                    padded(decode, (Stream::Offsets, offset_count), PADDING, &mut self.symbols)?;
                unpack::offsets((symbols, offset_count), extra, offsets)?;

                let offsets = &offsets[FIRST_OFFSETS.len() - 1..];
                Ok((&*literals, &tokens[..counts.tokens], Values { runs, lengths, offsets }))
            },
        )?;
        let batch = &mut *self.batch;
        cpu::dispatch(
            #[inline(always)]
            move || batch.replay((literals, tokens, values), window, block),
        )
    }
}

/// Decodes `count` symbols of a stream, and pads them to whole chunks.
#[inline(always)]
fn padded<'a>(
    decode: &mut Decode<'_>,
    (stream, count): (Stream, usize),
    padding: u8,
    buffer: &'a mut Buffer,
) -> Result<&'a [u8], Malformed> {
    let symbols = buffer.scratch(count + CHUNK);
    symbols[count..].copy_from_slice(&[padding; CHUNK]);
    decode(stream, &mut symbols[..count])?;
    Ok(&symbols[..count.next_multiple_of(CHUNK)])
}

/// How many tokens have a long run, a long length and a new offset. Zeros count for nothing.
#[inline(always)]
fn tally(tokens: &[u8]) -> [usize; 3] {
    let mut counts = [0; 3];
    for chunk in tokens.as_chunks::<CHUNK>().0 {
        let masks = [
            simd::find_mask(&chunk.map(|token| token_fields(token).0), LONG_RUN as u8),
            simd::find_mask(&chunk.map(|token| token_fields(token).1), LONG_LENGTH as u8),
            simd::find_mask(&chunk.map(|token| token & NEW_OFFSET), NEW_OFFSET),
        ];
        for (count, mask) in counts.iter_mut().zip(masks) {
            *count += mask.count_ones() as usize;
        }
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::BitSource;
    use crate::codec::lz::streams::Splitter;
    use crate::codec::lz::symbols::Sequence;

    /// Random sequences, and the window that they make when copied byte by byte.
    fn sample(random: &mut fastrand::Rng) -> (Vec<Sequence>, Vec<u8>) {
        let mut window: Vec<u8> = (0..100).map(|_| random.u8(..)).collect();
        let mut sequences: Vec<Sequence> = Vec::new();
        for _ in 0..random.usize(..1200) >> random.u32(..8) {
            let mut any = |bits: u32| random.u32(..1 << bits) >> random.u32(..bits);
            let (run, length) = (any(9), any(10) + 3);
            let mut offset = any(16) % window.len() as u32 + 1;
            if let Some(earlier) = sequences.iter().rev().nth(random.usize(..30)) {
                offset = earlier.offset;
            }
            window.extend((0..run).map(|_| random.u8(..)));
            (0..length).for_each(|_| window.push(window[window.len() - offset as usize]));
            sequences.push(Sequence { run, length, offset });
        }
        window.extend((0..random.usize(1..40)).map(|_| random.u8(..)));
        (sequences, window)
    }

    fn round_trip(
        sequences: &[Sequence],
        window: &[u8],
        size: usize,
    ) -> Result<Vec<u8>, Malformed> {
        let padded = [window, &[0; WINDOW_SLACK]].concat();
        let mut bytes = vec![0; Splitter::room(window.len())];
        let sizes = Splitter::default().split(&padded, (100, window.len()), sequences, &mut bytes);
        let (streams, extra) = sizes.slice(&bytes);
        let mut extra = BitReader { source: BitSource::new(extra), position: 0 };
        let mut out = window[..100].to_vec();
        out.resize(100 + size + WINDOW_SLACK, 0xaa);
        let counts = Counts { literals: streams[0].len(), tokens: streams[1].len() };
        let mut decode = |stream: Stream, out: &mut [u8]| {
            out.copy_from_slice(streams[stream as usize]);
            Ok(())
        };
        Replayer::default().replay(counts, &mut decode, &mut extra, &mut out, (100, size))?;
        assert_eq!(extra.position, sizes.extra_bits);
        Ok(out[..100 + size].to_vec())
    }

    #[test]
    fn wide_copies_match_byte_by_byte_copies() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..100 {
            let (sequences, window) = sample(&mut random);
            let replay = || round_trip(&sequences, &window, window.len() - 100).unwrap();
            assert!(replay() == window && cpu::on_baseline(replay) == window);
        }
    }

    #[test]
    fn the_widest_values_come_back_and_symbols_past_them_are_refused() {
        let mut random = fastrand::Rng::with_seed(19);
        let noise: Vec<u8> = (0..400).map(|_| random.u8(..)).collect();
        for (alphabet, last) in [(Alphabet::Excess, 111), (Alphabet::Offsets, 199)] {
            let mut symbols = [0; 2 * CHUNK].map(|_| random.u8(PADDING..=last));
            symbols[8..24].fill(last);
            let unpack = |symbols: &[u8]| {
                let mut extra = BitReader { source: BitSource::new(&noise), position: 7 };
                let mut values = [0; 2 * CHUNK];
                unpack::values(alphabet, (symbols, symbols.len()), &mut extra, &mut values)
                    .map(|()| (values, extra.position))
            };
            assert_eq!(unpack(&symbols).unwrap(), cpu::on_baseline(|| unpack(&symbols)).unwrap());
            symbols[70] = last + 1;
            assert_eq!(unpack(&symbols), Err(Malformed("a symbol is outside its alphabet")));
        }
    }

    #[test]
    fn sequences_that_leave_the_window_or_the_block_are_refused() {
        let window = [7; 110];
        let at = |offset| [Sequence { run: 2, length: 8, offset }];
        assert_eq!(round_trip(&at(102), &window, 10).unwrap(), window);
        let early = Malformed("a match starts before its window");
        assert_eq!(round_trip(&at(103), &window, 10), Err(early));
        assert_eq!(cpu::on_baseline(|| round_trip(&at(103), &window, 10)), Err(early));
        for size in [9, 11] {
            let uneven = Malformed("sequences do not add up to their block");
            assert_eq!(round_trip(&at(1), &window, size), Err(uneven));
        }
    }
}
