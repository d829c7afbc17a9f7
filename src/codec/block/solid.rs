//! The `lz` method: plan every block of a segment, then write them.
//!
//! Planning filters and parses a block and puts its streams in clusters. Writing waits until the
//! clusters are complete, because a shared code depends on all its members.

use super::clusters::{Clusters, Placement};
use super::emit::{self, Coded, Selector};
use super::header::{Header, Kind, SLOTS};
use crate::base::bits::{BIT_SLACK, BitSource};
use crate::base::buffer::Buffer;
use crate::base::cpu;
use crate::codec::filter::Filter;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::encode::EncodeTable;
use crate::codec::huffman::estimate::Estimate;
use crate::codec::huffman::histogram::{self, Histogram};
use crate::codec::lz::parse::Parser;
use crate::codec::lz::streams::{Sizes, Splitter};
use crate::codec::lz::symbols::{Sequence, Stream};

const STREAMS: usize = Stream::ALL.len();
/// Small enough to follow changes in the data. Blocks that are alike share their codes anyway.
const BLOCK_SIZE: usize = 64 << 10;
/// About what an LZ block's counts, selectors and lane lengths take beyond a Huffman block's.
const LZ_HEADER_BITS: f32 = 40.0;

struct Plan {
    file: usize,
    header: Header,
    start: usize,
    /// Where the block's streams are in `Solid::streams`.
    streams_at: usize,
    sizes: Sizes,
    clusters: [Option<usize>; STREAMS],
}

/// What the decoder knows of one stream's codes at the block being written.
#[derive(Default)]
struct Slots {
    codes: [Option<SlotCode>; SLOTS],
    current: Option<usize>,
}

struct SlotCode {
    cluster: usize,
    code: Canonical,
    table: EncodeTable,
    is_written: bool,
}

pub(super) struct Solid {
    parser: Parser,
    thorough: bool,
    sequences: Vec<Sequence>,
    splitter: Splitter,
    streams: Buffer,
    streams_len: usize,
    clusters: [Clusters; STREAMS],
    /// Of each stream of the block being planned, and of its plain bytes.
    counts: Box<[Histogram; STREAMS + 1]>,
    plans: Vec<Plan>,
}

impl Solid {
    pub(super) fn new(level: u8, thorough: bool) -> Self {
        Self {
            parser: Parser::new(level),
            thorough,
            sequences: Vec::new(),
            splitter: Splitter::default(),
            streams: Buffer::default(),
            streams_len: 0,
            clusters: Stream::ALL.map(|stream| Clusters::new(stream.alphabet())),
            counts: Box::new([[0; 256]; _]),
            plans: Vec::new(),
        }
    }

    /// Writes the blocks of all files, and adds each one's length to `packed`.
    pub(super) fn compress(
        &mut self,
        window: &mut [u8],
        sizes: &[usize],
        out: &mut [u8],
        packed: &mut [usize],
    ) {
        let total = sizes.iter().sum();
        self.parser.reset(total);
        self.clusters.iter_mut().for_each(Clusters::clear);
        self.plans.clear();
        self.streams_len = 0;
        self.streams.scratch(total + Splitter::room(BLOCK_SIZE));
        let mut file_start = 0;
        for (file, &size) in sizes.iter().enumerate() {
            let block_size = size.div_ceil(size.div_ceil(BLOCK_SIZE).max(1)).next_multiple_of(64);
            for position in (0..size).step_by(block_size.max(1)) {
                let (start, len) = (file_start + position, block_size.min(size - position));
                let content = &mut window[start..start + len];
                let filter =
                    Filter::probe(content).inspect(|filter| filter.apply(content, position));
                let header = Header {
                    kind: Kind::Stored,
                    size: len,
                    is_last: position + len == size,
                    filter,
                };
                let (streams_at, sizes, clusters) =
                    (self.streams_len, Sizes::default(), [None; STREAMS]);
                let mut plan = Plan { file, header, start, streams_at, sizes, clusters };
                self.choose_coding(window, &mut plan);
                self.plans.push(plan);
            }
            file_start += size;
        }

        let mut slots: Box<[Slots; STREAMS]> = Box::default();
        let mut written = 0;
        for plan in &self.plans {
            let len = self.write(plan, window, &mut slots, &mut out[written..]);
            packed[plan.file] += len;
            written += len;
        }
    }

    /// Makes `plan` an LZ or a Huffman block, if either is smaller than the stored one it is.
    fn choose_coding(&mut self, window: &[u8], plan: &mut Plan) {
        let (size, range) = (plan.header.size, (plan.start, plan.start + plan.header.size));
        let content = &window[range.0..range.1];
        self.parser.parse(window, range, &mut self.sequences);
        let matched: usize = self.sequences.iter().map(|sequence| sequence.length as usize).sum();
        if matched <= size / 512 && looks_random(content) {
            return;
        }
        let room =
            &mut self.streams.ensure(self.streams_len + Splitter::room(size))[self.streams_len..];
        plan.sizes = self.splitter.split(window, range, &self.sequences, room);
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

    fn write(
        &self,
        plan: &Plan,
        window: &[u8],
        slots: &mut [Slots; STREAMS],
        out: &mut [u8],
    ) -> usize {
        let content = &window[plan.start..plan.start + plan.header.size];
        let (symbols, extra, count) = match plan.header.kind {
            Kind::Stored => return emit::stored(plan.header, content, out),
            Kind::Huffman => ([content; STREAMS], (BitSource::new(&[0; BIT_SLACK]), 0), 1),
            Kind::Lz => {
                let (symbols, extra) = plan.sizes.slice(&self.streams[plan.streams_at..]);
                (symbols, (BitSource::new(extra), plan.sizes.extra_bits), STREAMS)
            }
        };
        let used: [Option<usize>; STREAMS] = std::array::from_fn(|stream| {
            Some(slots[stream].load(&self.clusters[stream], plan.clusters[stream]?, self.thorough))
        });
        let streams: [Coded<'_>; STREAMS] =
            std::array::from_fn(|stream| slots[stream].coded(used[stream], symbols[stream]));
        let Some(len) = emit::coded(plan.header, &streams[..count], extra, out) else {
            return emit::stored(plan.header, content, out);
        };
        for (slots, slot) in slots.iter_mut().zip(used) {
            if let Some(code) = slot.and_then(|slot| slots.codes[slot].as_mut()) {
                (code.is_written, slots.current) = (true, slot);
            }
        }
        len
    }
}

impl Slots {
    /// Builds the cluster's code unless its slot holds it, and returns the slot.
    fn load(&mut self, clusters: &Clusters, cluster: usize, thorough: bool) -> usize {
        let slot = clusters.all[cluster].slot;
        if self.codes[slot].as_ref().is_none_or(|code| code.cluster != cluster) {
            let code = Canonical::new(&clusters.all[cluster].counts, thorough);
            let table = EncodeTable::new(&code);
            self.codes[slot] = Some(SlotCode { cluster, code, table, is_written: false });
        }
        slot
    }

    fn coded<'a>(&'a self, slot: Option<usize>, symbols: &'a [u8]) -> Coded<'a> {
        let Some((slot, code)) = slot.and_then(|slot| Some((slot, self.codes[slot].as_ref()?)))
        else {
            return Coded { symbols, selector: Selector::Keep, table: None };
        };
        let selector = match code.is_written {
            false => Selector::Define(slot, &code.code),
            true if self.current == Some(slot) => Selector::Keep,
            true => Selector::Switch(slot),
        };
        Coded { symbols, selector, table: Some(&code.table) }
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
