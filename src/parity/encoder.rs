//! Writing parity in the archive's single pass.
//!
//! A group's records are held back until the next group is full. If the archive ends first, the
//! two become one, so that no group is short. Even and odd groups use different slots, which
//! makes that merger an XOR.

use std::collections::VecDeque;
use std::io::{self, Write};

use super::code::{Accumulator, LEAST_SHARD, xor};
use super::group::{Group, MOST_SHARD, MOST_SHARDS};
use crate::format::trailer::Trailer;

const SECTOR: usize = 4096;
/// A sector can touch two shards or records more than it holds. The rest keep the CRCs.
const SPARE_RECORDS: usize = 6;
/// Smaller archives get smaller shards, so as to have about this many.
const SMALL_ARCHIVE_SHARDS: usize = 256;
/// A slice of CRCs adds a sixteenth to its recovery shard, which at 5% makes twelve copies.
const SHARD_BYTES_PER_CRC: usize = 64;

/// Sees every byte of an archive, and adds parity records to it.
pub(crate) struct Encoder {
    plan: Plan,
    /// The archive so far, for as long as it might turn out small.
    head: Vec<u8>,
    stream: Option<Stream>,
}

impl Encoder {
    /// Parity of 1 to 1000 thousandths of the rest of the archive.
    pub(crate) fn new(per_mille: u16) -> Self {
        Self::with_groups(per_mille, MOST_SHARD, MOST_SHARDS / 2)
    }

    pub(super) fn with_groups(per_mille: u16, shard_size: usize, group_shards: usize) -> Self {
        let plan = Plan { per_mille: per_mille.clamp(1, 1000).into(), shard_size, group_shards };
        Self { plan, head: Vec::new(), stream: None }
    }

    /// Takes the next bytes of the records that the caller writes, but for the trailer.
    pub(crate) fn absorb(&mut self, bytes: &[u8]) {
        if self.stream.is_none() && self.head.len() + bytes.len() < self.plan.head_size() {
            return self.head.extend_from_slice(bytes);
        }
        let plan = self.plan;
        let stream = self.stream.get_or_insert_with(|| Stream::new(plan, 2 * plan.group_shards));
        stream.absorb(&std::mem::take(&mut self.head));
        stream.absorb(bytes);
    }

    /// Where the group that is being filled will end. No more records fall due before that.
    pub(crate) fn group_end(&self) -> u64 {
        self.stream.as_ref().map_or(0, |stream| stream.start) + self.plan.group_size()
    }

    /// Writes the records that are due, where the archive is `position` bytes long.
    /// Returns their size.
    pub(crate) fn write_due(&mut self, position: u64, out: &mut dyn Write) -> io::Result<u64> {
        self.stream.as_mut().map_or(Ok(0), |stream| stream.write_due(position, out))
    }

    /// Writes all remaining records, which the trailer must follow. Returns their size.
    pub(crate) fn write_last(
        self,
        position: u64,
        trailer_payload: &[u8],
        out: &mut dyn Write,
    ) -> io::Result<u64> {
        let trailer = trailer_payload.try_into().map_err(io::Error::other)?;
        let Self { plan, head, stream } = self;
        let mut stream = stream.unwrap_or_else(move || Stream::of_small_archive(plan, &head));
        let written = stream.write_due(position, out)?;
        let mut last = stream.finish(trailer);
        last.group.run_start = position + written;
        last.records().try_for_each(|record| out.write_all(&record))?;
        Ok(last.group.run_end() - position)
    }
}

/// The writer's choices. A reader takes them from the records.
#[derive(Clone, Copy)]
struct Plan {
    per_mille: usize,
    shard_size: usize,
    group_shards: usize,
}

impl Plan {
    fn records(self, shards: usize, is_last: bool) -> usize {
        // Other groups' records are themselves protected, which must not add to the share.
        let whole = if is_last { 1000 } else { 1000 + self.per_mille };
        (shards * self.per_mille).div_ceil(whole).max(SECTOR / self.shard_size + SPARE_RECORDS)
    }

    fn group_size(self) -> u64 {
        (self.group_shards * self.shard_size) as u64
    }

    /// An archive smaller than this gets a code of its own size.
    fn head_size(self) -> usize {
        let base = self.records(2 * self.group_shards, true).next_power_of_two();
        base.max(SMALL_ARCHIVE_SHARDS).min(self.group_shards) * self.shard_size
    }
}

/// What is kept of a stretch of the archive.
struct Summary {
    start: u64,
    crcs: Vec<u32>,
    recovery: Vec<u8>,
}

/// A group's records, ready but for their position.
struct Run {
    group: Group,
    summary: Summary,
}

impl Run {
    fn records(&self) -> impl Iterator<Item = Vec<u8>> {
        let Summary { crcs, recovery, .. } = &self.summary;
        (0..self.group.records).map(|index| self.group.record(index, crcs, recovery))
    }
}

struct Stream {
    plan: Plan,
    /// The number of records of the longest possible last group.
    most_records: usize,
    accumulator: Accumulator,
    /// The bytes absorbed, and those of them that do not yet make a shard.
    length: u64,
    partial: Vec<u8>,
    /// Where the group being filled starts, and its CRCs.
    start: u64,
    crcs: Vec<u32>,
    /// The latest full group.
    held: Option<Summary>,
    due: VecDeque<Run>,
}

impl Stream {
    fn new(plan: Plan, most_shards: usize) -> Self {
        let most_records = plan.records(most_shards, true);
        let accumulator = Accumulator::new(plan.shard_size, most_records.next_power_of_two());
        let (partial, crcs, held, due) = Default::default();
        Self { plan, most_records, accumulator, length: 0, partial, start: 0, crcs, held, due }
    }

    fn of_small_archive(plan: Plan, archive: &[u8]) -> Self {
        let fitting = archive.len().div_ceil(SMALL_ARCHIVE_SHARDS).next_power_of_two();
        let shard_size = fitting.clamp(LEAST_SHARD, plan.shard_size);
        let plan = Plan { shard_size, group_shards: MOST_SHARDS, ..plan };
        let mut stream = Self::new(plan, archive.len().div_ceil(shard_size));
        stream.absorb(archive);
        stream
    }

    fn absorb(&mut self, mut bytes: &[u8]) {
        self.length += bytes.len() as u64;
        let shard_size = self.plan.shard_size;
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(shard_size - self.partial.len()));
            bytes = rest;
            if piece.len() == shard_size {
                self.add(piece);
            } else {
                self.partial.extend_from_slice(piece);
                if self.partial.len() == shard_size {
                    self.add_partial();
                }
            }
            if self.crcs.len() == self.plan.group_shards {
                self.close_group();
            }
        }
    }

    fn add(&mut self, shard: &[u8]) {
        let slot = self.turn(self.start) + self.crcs.len();
        self.crcs.push(crc32fast::hash(shard));
        self.accumulator.add(slot, shard);
    }

    fn add_partial(&mut self) {
        let mut shard = std::mem::take(&mut self.partial);
        shard.resize(self.plan.shard_size, 0);
        self.add(&shard);
        shard.clear();
        self.partial = shard;
    }

    fn turn(&self, start: u64) -> usize {
        (start / self.plan.group_size() % 2) as usize * self.plan.group_shards
    }

    fn close_group(&mut self) {
        if let Some(held) = self.held.take() {
            self.due.push_back(self.run(held, self.start, None));
        }
        self.held = Some(self.summarize());
        self.start += self.plan.group_size();
    }

    fn summarize(&mut self) -> Summary {
        let recovery = self.accumulator.take(self.most_records);
        Summary { start: self.start, crcs: std::mem::take(&mut self.crcs), recovery }
    }

    fn run(&self, mut summary: Summary, end: u64, trailer: Option<[u8; Trailer::SIZE]>) -> Run {
        let (shards, shard_size) = (summary.crcs.len(), self.plan.shard_size);
        let records = self.plan.records(shards, trailer.is_some());
        summary.recovery.truncate(records * shard_size);
        summary.recovery.shrink_to_fit();
        let group = Group {
            start: summary.start,
            length: (end - summary.start) as usize,
            shard_size,
            base: self.most_records.next_power_of_two(),
            turn: self.turn(summary.start),
            records,
            slices: (shards * SHARD_BYTES_PER_CRC)
                .div_ceil(shard_size)
                .clamp(1, records / SPARE_RECORDS),
            trailer,
            run_start: 0,
        };
        Run { group, summary }
    }

    fn write_due(&mut self, position: u64, out: &mut dyn Write) -> io::Result<u64> {
        let mut end = position;
        while let Some(mut run) = self.due.pop_front() {
            debug_assert_eq!(end, self.length, "every byte must have been absorbed");
            run.group.run_start = end;
            for record in run.records() {
                out.write_all(&record)?;
                self.absorb(&record);
            }
            end = run.group.run_end();
        }
        Ok(end - position)
    }

    fn finish(mut self, trailer: [u8; Trailer::SIZE]) -> Run {
        if !self.partial.is_empty() {
            self.add_partial();
        }
        let mut last = self.summarize();
        if let Some(mut held) = self.held.take() {
            xor(&mut held.recovery, &last.recovery);
            held.crcs.append(&mut last.crcs);
            last = held;
        }
        self.run(last, self.length, Some(trailer))
    }
}
