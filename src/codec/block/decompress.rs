//! Reading blocks. Everything here is untrusted.

use std::ops::Range;

use super::header::{Header, Kind, LANE_WIDTH_BITS, MAX_BLOCK, SLOT_BITS, SLOTS};
use crate::base::bits::{BitReader, BitSource, Malformed, bit_width};
use crate::base::simd;
use crate::codec::filter::Filter;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::decode::Decoder;
use crate::codec::huffman::lanes::{LANE_COUNTS, MAX_LANES};
use crate::codec::huffman::stored;
use crate::codec::lz::replay::{Counts, Replayer};
use crate::codec::lz::symbols::Stream;

/// Whether `packed` bytes of blocks could decode to `size` bytes. Ask before making room for them.
pub(crate) fn can_hold(packed: usize, size: usize) -> bool {
    /// Every block but a file's last has a header of at least this many bytes.
    const SHORTEST_HEADER: usize = 3;
    size.div_ceil(MAX_BLOCK) <= packed / SHORTEST_HEADER + 1
}

/// The codes of one stream.
#[derive(Default)]
struct Slots {
    decoders: [Option<Box<Decoder>>; SLOTS],
    /// The slots that this segment has filled. The others only lend their memory.
    defined: u16,
    current: usize,
}

impl Slots {
    /// Reads a selector, and says whether it defined a code.
    fn select(&mut self, input: &mut BitReader<'_>) -> Result<bool, Malformed> {
        if !input.flag() {
            return Ok(false);
        }
        let defines = input.flag();
        self.current = input.read(SLOT_BITS);
        if defines {
            let code = stored::read(input)?;
            match &mut self.decoders[self.current] {
                Some(decoder) => decoder.reset(code),
                empty => *empty = Some(Decoder::new(code)),
            }
            self.defined |= 1 << self.current;
        }
        Ok(defines)
    }

    fn decoder(&mut self) -> Result<&mut Decoder, Malformed> {
        let is_defined = self.defined >> self.current & 1 == 1;
        let decoder = self.decoders[self.current].as_deref_mut().filter(|_| is_defined);
        decoder.ok_or(Malformed("a block uses a code that was not defined"))
    }
}

/// A filter to undo once no match can refer to the block any more.
struct Filtered {
    filter: Filter,
    block: Range<usize>,
    position: usize,
}

/// A block as it was found, for those who ask.
pub(crate) struct Trace {
    /// Where its data is in the window.
    pub(crate) start: usize,
    pub(crate) header: Header,
    pub(crate) packed: usize,
    pub(crate) streams: Vec<StreamTrace>,
}

pub(crate) struct StreamTrace {
    pub(crate) stream: Stream,
    pub(crate) symbols: usize,
    pub(crate) code: Canonical,
    pub(crate) is_defined_here: bool,
}

/// The working memory of one thread.
#[derive(Default)]
pub struct Decompressor {
    slots: [Slots; Stream::ALL.len()],
    replayer: Replayer,
    filtered: Vec<Filtered>,
    /// Gets every block, if it is set.
    pub(crate) trace: Option<Vec<Trace>>,
}

impl Decompressor {
    /// Decodes the first files of a segment, given as their size and packed size.
    ///
    /// `input` has 8 bytes after its data and `window` 64. A file that cannot be decoded goes to
    /// `on_error` and leaves zeros; the others are still tried.
    pub fn decompress(
        &mut self,
        input: &[u8],
        is_solid: bool,
        files: impl IntoIterator<Item = (usize, usize)>,
        window: &mut [u8],
        mut on_error: impl FnMut(usize, &'static str),
    ) {
        let (mut read, mut start) = (0, 0);
        for (index, (size, packed)) in files.into_iter().enumerate() {
            if index == 0 || !is_solid {
                self.slots.iter_mut().for_each(|slots| (slots.defined, slots.current) = (0, 0));
            }
            let source = BitSource::prefix(&input[read..], packed);
            let reach = if is_solid { 0 } else { start };
            if let Err(Malformed(why)) = self.file(source, window, reach, start..start + size) {
                window[start..start + size].fill(0);
                on_error(index, why);
            }
            (read, start) = (read + packed, start + size);
        }
        for Filtered { filter, block, position } in self.filtered.drain(..) {
            filter.undo(&mut window[block], position);
        }
    }

    /// Fills `window[file]`. Matches reach back to `reach`.
    fn file(
        &mut self,
        source: BitSource<'_>,
        window: &mut [u8],
        reach: usize,
        file: Range<usize>,
    ) -> Result<(), Malformed> {
        let (mut at, mut read) = (file.start, 0);
        while at < file.end {
            let mut input = BitReader { source, position: read * 8 };
            let header = Header::read(&mut input, file.end - at)?;
            let block = at..at + header.size;
            let mut streams = Vec::new();
            let end = if header.kind == Kind::Stored {
                let start = input.align()?;
                let content = source.bytes().get(start..start + header.size);
                window[block.clone()]
                    .copy_from_slice(content.ok_or(Malformed("a block runs past its end"))?);
                start + header.size
            } else {
                self.coded(header, &mut input, &mut window[reach..], at - reach, &mut streams)?;
                input.align()?
            };
            if let Some(filter) = header.filter {
                self.filtered.push(Filtered { filter, block, position: at - file.start });
            }
            if let Some(trace) = &mut self.trace {
                trace.push(Trace { start: at, header, packed: end - read, streams });
            }
            (at, read) = (at + header.size, end);
        }
        if read != source.bytes().len() {
            return Err(Malformed("a file's blocks end before its packed size"));
        }
        Ok(())
    }

    fn coded(
        &mut self,
        header: Header,
        input: &mut BitReader<'_>,
        window: &mut [u8],
        at: usize,
        traces: &mut Vec<StreamTrace>,
    ) -> Result<(), Malformed> {
        let is_lz = header.kind == Kind::Lz;
        let counts = is_lz.then(|| Counts {
            literals: input.read(bit_width(header.size)),
            tokens: input.read(bit_width(header.size / 3)),
        });
        let mut defined_here = [false; Stream::ALL.len()];
        for (slots, defined) in
            self.slots.iter_mut().zip(&mut defined_here).take(if is_lz { 5 } else { 1 })
        {
            *defined = slots.select(input)?;
        }

        let lanes = LANE_COUNTS[input.read(2)];
        let width = input.read(LANE_WIDTH_BITS) as u32;
        let measured = lanes - usize::from(!is_lz);
        let mut bounds = [input.position + measured * width as usize; MAX_LANES + 1];
        let input_bits = input.source.bytes().len() * 8;
        for lane in 0..measured {
            bounds[lane + 1] = bounds[lane] + input.read(width);
            if bounds[lane + 1] > input_bits {
                return Err(Malformed("a lane runs past its block"));
            }
        }

        if is_lz {
            // Short lanes are over before the processor sees a pattern in them. The extra bits
            // that follow are about as long as all of them together.
            for line in (bounds[0] / 8..(2 * bounds[lanes] - bounds[0]) / 8).step_by(64) {
                simd::prefetch(input.source.readable(), line);
            }
        }

        let (source, mut positions, is_tracing) = (input.source, bounds, self.trace.is_some());
        let mut decode = |stream: Stream, out: &mut [u8]| {
            if !out.is_empty() {
                let decoder = self.slots[stream as usize].decoder()?;
                decoder.decode(source, &mut positions[..lanes], out);
                if is_tracing {
                    let (code, is_defined_here) =
                        (decoder.code().clone(), defined_here[stream as usize]);
                    traces.push(StreamTrace { stream, symbols: out.len(), code, is_defined_here });
                }
            }
            Ok(())
        };
        if let Some(counts) = counts {
            input.position = bounds[lanes];
            self.replayer.replay(counts, &mut decode, input, window, (at, header.size))?;
        } else {
            decode(Stream::Literals, &mut window[at..at + header.size])?;
            input.position = positions[lanes - 1];
        }
        if positions[..measured] != bounds[1..=measured] {
            return Err(Malformed("a lane does not end where the next begins"));
        }
        Ok(())
    }
}
