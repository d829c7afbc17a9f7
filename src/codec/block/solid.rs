//! The `lz` method: plan every block of a segment, then write them.
//!
//! Planning filters and parses a block and puts its streams in clusters. Writing waits until the
//! clusters are complete, because a shared code depends on all its members.

use super::clusters::Clusters;
use super::emit::{self, Coded, Lanes, Selector};
use super::header::{Kind, SLOTS};
use super::plans::{Plan, Plans, STREAMS, Span};
use super::priced::Priced;
use super::regroup::regroup;
use crate::base::bits::BitSource;
use crate::base::buffer::Buffer;
use crate::codec::filter::Filter;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::encode::EncodeTable;
use crate::codec::lz::parse::Parser;
use crate::codec::lz::symbols::Sequence;

/// Small enough to follow changes in the data. Blocks that are alike share their codes anyway.
const BLOCK_SIZE: usize = 48 << 10;
/// From this level on, a few bytes in a thousand are worth regrouping, and fewer lanes.
const THRIFTY_FROM: u8 = 9;
const PRICED_FROM: u8 = 10;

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

/// Who decides where blocks end.
enum Planner {
    Even(Even),
    Priced(Box<Priced>),
}

/// Cuts each file into blocks of one size, guesses their filters, and parses each once.
struct Even {
    parser: Parser,
    sequences: Vec<Sequence>,
}

impl Even {
    fn plan(&mut self, window: &mut [u8], sizes: &[usize], plans: &mut Plans) {
        self.parser.reset(sizes.iter().sum());
        let mut file_start = 0;
        for (file, &size) in sizes.iter().enumerate() {
            let block_size = size.div_ceil(size.div_ceil(BLOCK_SIZE).max(1)).next_multiple_of(64);
            for position in (0..size).step_by(block_size.max(1)) {
                let (start, len) = (file_start + position, block_size.min(size - position));
                let content = &mut window[start..start + len];
                let filter =
                    Filter::probe(content).inspect(|filter| filter.apply(content, position));
                self.parser.expect_code(filter == Some(Filter::Calls));
                self.parser.parse(window, (start, start + len), &mut self.sequences);
                let ends_file = position + len == size;
                let block = Span { file, range: start..start + len, ends_file, filter };
                plans.add(window, &block, &self.sequences);
            }
            file_start += size;
        }
    }
}

/// The working memory of the `lz` method.
pub(super) struct Solid {
    planner: Planner,
    plans: Plans,
    thorough: bool,
    is_thrifty: bool,
}

impl Solid {
    pub(super) fn new(level: u8, thorough: bool) -> Self {
        let planner = match level {
            ..PRICED_FROM => {
                Planner::Even(Even { parser: Parser::new(level), sequences: Vec::new() })
            }
            PRICED_FROM.. => Planner::Priced(Box::new(Priced::new())),
        };
        Self { planner, plans: Plans::new(), thorough, is_thrifty: level >= THRIFTY_FROM }
    }

    /// Writes the blocks of all files, and adds each one's length to `packed`.
    pub(super) fn compress(
        &mut self,
        window: &mut [u8],
        sizes: &[usize],
        out: &mut Buffer,
        packed: &mut [usize],
    ) {
        let total = sizes.iter().sum();
        self.plans.reset(total);
        match &mut self.planner {
            Planner::Even(even) => even.plan(window, sizes, &mut self.plans),
            Planner::Priced(priced) => priced.plan(window, sizes, &mut self.plans),
        }
        if self.is_thrifty {
            regroup(window, &mut self.plans);
        }
        let out = out.scratch(emit::room(total, self.plans.all.len()));
        let mut slots: Box<[Slots; STREAMS]> = Box::default();
        let mut written = 0;
        for plan in &self.plans.all {
            let len = self.write(plan, window, &mut slots, &mut out[written..]);
            packed[plan.file] += len;
            written += len;
        }
    }

    fn write(
        &self,
        plan: &Plan,
        window: &[u8],
        slots: &mut [Slots; STREAMS],
        out: &mut [u8],
    ) -> usize {
        let content = plan.content(window);
        let count = match plan.header.kind {
            Kind::Stored => return emit::stored(plan.header, content, out),
            Kind::Huffman => 1,
            Kind::Lz => STREAMS,
        };
        let (symbols, extra) = plan.streams(window, &self.plans.streams);
        let extra = (BitSource::new(extra), if count == 1 { 0 } else { plan.sizes.extra_bits });
        let used: [Option<usize>; STREAMS] = std::array::from_fn(|stream| {
            Some(slots[stream].load(
                &self.plans.clusters[stream],
                plan.clusters[stream]?,
                self.thorough,
            ))
        });
        let streams: [Coded<'_>; STREAMS] =
            std::array::from_fn(|stream| slots[stream].coded(used[stream], symbols[stream]));
        let lanes = if self.is_thrifty { Lanes::Few } else { Lanes::Many };
        let Some(len) = emit::coded(plan.header, &streams[..count], extra, lanes, out) else {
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
