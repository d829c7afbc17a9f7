//! A group's geometry, and the parity records that repeat it.

use super::code::LEAST_SHARD;
use crate::base::fields::Fields;
use crate::format::record::{Frame, Kind};
use crate::format::trailer::Trailer;

pub(super) const MOST_SHARD: usize = 16 << 10;
pub(super) const MOST_SHARDS: usize = 8192;
pub(super) const MOST_PAYLOAD: usize = FIELDS + Trailer::SIZE + CRC * MOST_SHARDS + MOST_SHARD;

/// The size of the fields that every record has.
const FIELDS: usize = 25;
const CRC: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Group {
    pub(super) start: u64,
    pub(super) length: usize,
    pub(super) shard_size: usize,
    /// The code's first data point, and so the most recovery shards that it can have.
    pub(super) base: usize,
    /// The first shard's slot.
    pub(super) turn: usize,
    pub(super) records: usize,
    /// The number of parts into which the shards' CRCs are cut.
    pub(super) slices: usize,
    /// The trailer's payload, in the last group.
    pub(super) trailer: Option<[u8; Trailer::SIZE]>,
    /// Where the first record is. The others follow it.
    pub(super) run_start: u64,
}

/// One sound parity record.
pub(super) struct Record<'a> {
    pub(super) group: Group,
    index: usize,
    crcs: &'a [u8],
    pub(super) recovery: &'a [u8],
}

impl Group {
    pub(super) fn end(&self) -> u64 {
        self.start + self.length as u64
    }

    pub(super) fn shards(&self) -> usize {
        self.length.div_ceil(self.shard_size)
    }

    pub(super) fn shard_offset(&self, shard: usize) -> u64 {
        self.start + (shard * self.shard_size) as u64
    }

    /// The shard's size without its padding.
    pub(super) fn shard_length(&self, shard: usize) -> usize {
        self.shard_size.min(self.length - shard * self.shard_size)
    }

    pub(super) fn slot(&self, shard: usize) -> usize {
        if self.turn == 0 { shard } else { (shard + self.turn) % (2 * self.turn) }
    }

    pub(super) fn record_size(&self) -> usize {
        let trailer = self.trailer.map_or(0, |trailer| trailer.len());
        Frame::SIZE + FIELDS + trailer + CRC * self.slice_length() + self.shard_size
    }

    pub(super) fn record_offset(&self, index: usize) -> u64 {
        self.run_start + (index * self.record_size()) as u64
    }

    pub(super) fn run_end(&self) -> u64 {
        self.record_offset(self.records)
    }

    /// A whole record, with its frame, from all of the group's CRCs and recovery shards.
    pub(super) fn record(&self, index: usize, crcs: &[u32], recovery: &[u8]) -> Vec<u8> {
        let mut record = Vec::with_capacity(self.record_size());
        record.resize(Frame::SIZE, 0);
        record.extend(self.start.to_le_bytes());
        record.extend((self.length as u32).to_le_bytes());
        for field in [self.shard_size, self.base, self.turn, self.records, self.slices, index] {
            record.extend((field as u16).to_le_bytes());
        }
        record.push(self.trailer.is_some().into());
        record.extend(self.trailer.iter().flatten());
        for shard in self.slice(index) {
            record.extend(crcs.get(shard).unwrap_or(&0).to_le_bytes());
        }
        record.extend_from_slice(&recovery[index * self.shard_size..][..self.shard_size]);
        let frame = Frame::new(Kind::PARITY, self.record_offset(index), &record[Frame::SIZE..]);
        record[..Frame::SIZE].copy_from_slice(&frame.encode());
        record
    }

    fn slice_length(&self) -> usize {
        self.shards().div_ceil(self.slices)
    }

    /// The shards whose CRCs a record has. Some may lie beyond the last.
    fn slice(&self, index: usize) -> std::ops::Range<usize> {
        let first = index % self.slices * self.slice_length();
        first..first + self.slice_length()
    }

    /// These bounds keep the work of mending in proportion to the group's length.
    fn is_within_limits(&self) -> bool {
        if !self.shard_size.is_power_of_two()
            || !(LEAST_SHARD..=MOST_SHARD).contains(&self.shard_size)
        {
            return false;
        }
        let shards = self.shards();
        (1..=MOST_SHARDS).contains(&shards)
            && self.base.is_power_of_two()
            && self.base <= (2 * shards).clamp(16, MOST_SHARDS)
            && (self.turn == 0 || (self.turn..=2 * self.turn).contains(&shards))
            && (1..=self.base).contains(&self.records)
            && (1..=self.records).contains(&self.slices)
    }
}

/// Where the run ends that this parity record belongs to, if the record is valid.
pub(crate) fn run_end(frame: &Frame, payload: &[u8]) -> Option<u64> {
    let bytes = [&frame.encode(), payload].concat();
    Record::decode(&bytes, frame.offset).map(|record| record.group.run_end())
}

impl<'a> Record<'a> {
    /// Reads `bytes`, a frame and its payload, if they are a valid parity record for `offset`.
    pub(super) fn decode(bytes: &'a [u8], offset: u64) -> Option<Self> {
        let frame = Frame::decode(bytes)?;
        let payload = &bytes[Frame::SIZE..];
        if frame.kind != Kind::PARITY || frame.offset != offset || !frame.holds(payload) {
            return None;
        }
        let mut fields = Fields::new(payload);
        let (start, length) = (fields.u64().ok()?, fields.u32().ok()? as usize);
        let mut count = || fields.u16().ok().map(usize::from);
        let (shard_size, base, turn) = (count()?, count()?, count()?);
        let (records, slices, index) = (count()?, count()?, count()?);
        let trailer = match fields.u8().ok()? {
            0 => None,
            1 => Some(fields.bytes(Trailer::SIZE).ok()?.try_into().ok()?),
            _ => return None,
        };
        let run_start = offset.checked_sub(index as u64 * frame.record_size())?;
        let group =
            Group { start, length, shard_size, base, turn, records, slices, trailer, run_start };
        let gap = run_start.checked_sub(start.checked_add(length as u64)?)?;
        let is_valid = group.is_within_limits()
            && index < records
            && bytes.len() == group.record_size()
            && (trailer.is_none() || gap == 0);
        if !is_valid {
            return None;
        }
        let crcs = fields.bytes(CRC * group.slice_length()).ok()?;
        Some(Self { group, index, crcs, recovery: fields.rest() })
    }

    /// The shards whose CRCs this record has, and those CRCs.
    pub(super) fn crcs(&self) -> impl Iterator<Item = (usize, u32)> {
        let shards = self.group.slice(self.index).take_while(|&shard| shard < self.group.shards());
        shards.zip(self.crcs.as_chunks().0.iter().copied().map(u32::from_le_bytes))
    }
}
