//! Parsed blocks that wait to be written: their kind, their streams, and whose codes they share.

use std::ops::Range;

use super::clusters::{Clusters, Placement};
use super::header::{Header, Kind};
use crate::base::buffer::Buffer;
use crate::base::cpu;
use crate::codec::filter::Filter;
use crate::codec::huffman::estimate::Estimate;
use crate::codec::huffman::histogram::{self, Histogram};
use crate::codec::lz::streams::{Sizes, Splitter};
use crate::codec::lz::symbols::{Sequence, Stream};

pub(super) const STREAMS: usize = Stream::ALL.len();
/// About what an LZ block's counts, selectors and lane lengths take beyond a Huffman block's.
const LZ_HEADER_BITS: f32 = 40.0;

/// A part of one file, by its place in the window, with its filter applied.
#[derive(Clone)]
pub(super) struct Span {
    pub(super) file: usize,
    pub(super) range: Range<usize>,
    pub(super) ends_file: bool,
    pub(super) filter: Option<Filter>,
}

/// One block.
pub(super) struct Plan {
    pub(super) file: usize,
    pub(super) header: Header,
    start: usize,
    /// Where the block's streams are in `Plans::streams`.
    streams_at: usize,
    pub(super) sizes: Sizes,
    /// The cluster of each stream that has symbols.
    pub(super) clusters: [Option<usize>; STREAMS],
}

impl Plan {
    pub(super) fn content<'a>(&self, window: &'a [u8]) -> &'a [u8] {
        &window[self.start..self.start + self.header.size]
    }

    /// The symbols of each stream, and the bytes from the extra bits on.
    pub(super) fn streams<'a>(
        &self,
        window: &'a [u8],
        streams: &'a [u8],
    ) -> ([&'a [u8]; STREAMS], &'a [u8]) {
        match self.header.kind {
            Kind::Lz => self.sizes.slice(&streams[self.streams_at..]),
            _ => ([self.content(window), &[], &[], &[], &[]], streams),
        }
    }
}

/// The blocks of one segment.
pub(super) struct Plans {
    pub(super) all: Vec<Plan>,
    pub(super) clusters: [Clusters; STREAMS],
    pub(super) streams: Buffer,
    streams_len: usize,
    splitter: Splitter,
    /// Of each stream of the block being planned, and of its plain bytes.
    counts: Box<[Histogram; STREAMS + 1]>,
}

impl Plans {
    pub(super) fn new() -> Self {
        Self {
            all: Vec::new(),
            clusters: Stream::ALL.map(|stream| Clusters::new(stream.alphabet())),
            streams: Buffer::default(),
            streams_len: 0,
            splitter: Splitter::default(),
            counts: Box::new([[0; 256]; _]),
        }
    }

    /// Forgets everything and prepares for a window of `len` bytes.
    pub(super) fn reset(&mut self, len: usize) {
        self.all.clear();
        self.clusters.iter_mut().for_each(Clusters::clear);
        self.streams_len = 0;
        self.streams.scratch(len + Splitter::room(64 << 10));
    }

    /// Adds the next block, which is parsed as `sequences`.
    pub(super) fn add(&mut self, window: &[u8], block: &Span, sequences: &[Sequence]) {
        let Span { file, ref range, ends_file, filter } = *block;
        let mut plan = Plan {
            file,
            header: Header { kind: Kind::Stored, size: range.len(), is_last: ends_file, filter },
            start: range.start,
            streams_at: self.streams_len,
            sizes: Sizes::default(),
            clusters: [None; STREAMS],
        };
        self.choose_coding(window, sequences, &mut plan);
        self.all.push(plan);
    }

    /// Makes `plan` an LZ or a Huffman block, if either is smaller than the stored one it is.
    fn choose_coding(&mut self, window: &[u8], sequences: &[Sequence], plan: &mut Plan) {
        let (size, range) = (plan.header.size, (plan.start, plan.start + plan.header.size));
        let content = &window[range.0..range.1];
        let matched: usize = sequences.iter().map(|sequence| sequence.length as usize).sum();
        if matched <= size / 512 && looks_random(content) {
            return;
        }
        let room =
            &mut self.streams.ensure(self.streams_len + Splitter::room(size))[self.streams_len..];
        plan.sizes = self.splitter.split(window, range, sequences, room);
        let (streams, _) = plan.sizes.slice(room);

        let [stream_counts @ .., plain_counts] = &mut *self.counts;
        let place = |stream: usize, symbols: &[u8], counts: &mut Histogram| -> Placement {
            histogram::count(symbols, counts);
            let (clusters, counts) = (&self.clusters[stream], &*counts);
            cpu::dispatch(
                #[inline(always)]
                move || clusters.place(counts, symbols.len()),
            )
        };
        let mut placements: [Option<Placement>; STREAMS] = std::array::from_fn(|stream| {
            let symbols = streams[stream];
            (!symbols.is_empty()).then(|| place(stream, symbols, &mut stream_counts[stream]))
        });
        let mut bits = LZ_HEADER_BITS + plan.sizes.extra_bits as f32;
        bits += placements.iter().flatten().map(|placement| placement.bits).sum::<f32>();
        let mut kind = Kind::Lz;

        // Counting the whole block is worth it only if its bytes might be as cheap as its literals.
        let literal_bits = placements[0].as_ref().map_or(f32::INFINITY, |literals| literals.bits);
        if literal_bits * size as f32 <= bits * 1.1 * streams[0].len() as f32 {
            let plain = place(0, content, plain_counts);
            if plain.bits < bits {
                (kind, bits) = (Kind::Huffman, plain.bits);
                stream_counts[0] = *plain_counts;
                placements = [Some(plain), None, None, None, None];
            }
        }
        if bits >= 8.0 * size as f32 && size > 256 {
            return;
        }
        plan.header.kind = kind;
        cpu::dispatch(
            #[inline(always)]
            || {
                for (stream, placement) in placements.into_iter().enumerate() {
                    let Some(placement) = placement else { continue };
                    let cluster = self.clusters[stream].commit(placement, &stream_counts[stream]);
                    plan.clusters[stream] = Some(cluster);
                }
            },
        );
        if kind == Kind::Lz {
            self.streams_len += plan.sizes.bytes();
        }
    }
}

/// Whether samples of a large block have so even a spread of bytes that no code would gain 1%.
fn looks_random(content: &[u8]) -> bool {
    const SAMPLE: usize = 256;
    const SAMPLES: usize = 16;
    if content.len() < 2 * SAMPLE * SAMPLES {
        return false;
    }
    let mut counts = [0; 256];
    for part in content.chunks_exact(content.len() / SAMPLES).take(SAMPLES) {
        histogram::add_plainly(&mut counts, &part[..SAMPLE]);
    }
    Estimate::of(&counts).symbol_bits > 7.9 * (SAMPLE * SAMPLES) as f32
}
