//! Rebuilding the damaged parts of one group.

use std::collections::BTreeMap;
use std::io;

use super::code::{Accumulator, solve, xor};
use super::group::{Group, Record};
use super::source::Source;
use crate::format::record::{Frame, Kind};

/// Rebuilt pieces of the archive, by offset. They do not overlap.
#[derive(Default)]
pub(super) struct Patches(BTreeMap<u64, Vec<u8>>);

impl Patches {
    pub(super) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Corrects `buffer`, which was read at `offset`.
    pub(super) fn apply(&self, buffer: &mut [u8], offset: u64) {
        for (&start, patch) in self.0.range(..offset + buffer.len() as u64).rev() {
            if start + patch.len() as u64 <= offset {
                break;
            }
            let from = &patch[offset.saturating_sub(start) as usize..];
            let to = &mut buffer[start.saturating_sub(offset) as usize..];
            let length = from.len().min(to.len());
            to[..length].copy_from_slice(&from[..length]);
        }
    }
}

pub(super) enum Outcome {
    /// All that could be done.
    Done(Patches),
    /// The group could be rebuilt if its own records were mended first.
    NeedsRecords,
}

/// Rebuilds `group`, whose records are read with the corrections in `later`.
pub(super) fn rebuild(source: &Source, group: &Group, later: &Patches) -> io::Result<Outcome> {
    let mut work = Rebuilding { source, group, later, patches: Patches::default() };
    let (crcs, sound_records) = work.survey_records()?;
    let mut lost = Vec::new();
    let mut mismatches = 0;
    let mut shard = vec![0; group.shard_size];
    for (number, &crc) in crcs.iter().enumerate() {
        work.read_shard(number, &mut shard)?;
        if crc != Some(crc32fast::hash(&shard)) {
            lost.push(number);
            mismatches += usize::from(crc.is_some());
        }
        if mismatches > group.records {
            break;
        }
    }
    let is_whole = lost.is_empty()
        || lost.len() <= sound_records.len()
            && work.restore_shards(&lost, &crcs, &sound_records)?;
    if let Some(trailer) = group.trailer {
        if is_whole && sound_records.len() < group.records {
            work.restore_records(&sound_records)?;
        }
        let frame = Frame::new(Kind::TRAILER, group.run_end(), &trailer);
        work.patches.0.insert(frame.offset, [&frame.encode()[..], &trailer].concat());
    } else if !is_whole && mismatches <= group.records && sound_records.len() < group.records {
        return Ok(Outcome::NeedsRecords);
    }
    Ok(Outcome::Done(work.patches))
}

struct Rebuilding<'a> {
    source: &'a Source,
    group: &'a Group,
    later: &'a Patches,
    patches: Patches,
}

impl Rebuilding<'_> {
    /// Each shard's CRC, where it survives, and the numbers of the sound records.
    fn survey_records(&self) -> io::Result<(Vec<Option<u32>>, Vec<usize>)> {
        let (mut crcs, mut sound) = (vec![None; self.group.shards()], Vec::new());
        let mut bytes = Vec::new();
        for index in 0..self.group.records {
            if let Some(record) = self.read_record(index, &mut bytes)? {
                record.crcs().for_each(|(shard, crc)| crcs[shard] = Some(crc));
                sound.push(index);
            }
        }
        Ok((crcs, sound))
    }

    /// Says whether it restored all the `lost` shards. It restores all or none.
    fn restore_shards(
        &mut self,
        lost: &[usize],
        crcs: &[Option<u32>],
        sound_records: &[usize],
    ) -> io::Result<bool> {
        let group = self.group;
        let (_, of_sound_shards) = self.encode_without(lost)?;
        let (mut remainders, mut bytes) = (Vec::new(), Vec::new());
        for &index in &sound_records[..lost.len()] {
            let Some(record) = self.read_record(index, &mut bytes)? else { return Ok(false) };
            let mut remainder = record.recovery.to_vec();
            xor(&mut remainder, &of_sound_shards[index * group.shard_size..][..group.shard_size]);
            remainders.push((index, remainder));
        }
        drop(of_sound_shards);
        let slots: Vec<_> = lost.iter().map(|&number| group.slot(number)).collect();
        let Some(shards) = solve(group.base, &slots, &remainders) else { return Ok(false) };
        let holds = |(&number, shard): (&usize, &Vec<u8>)| {
            crcs[number].is_none_or(|crc| crc == crc32fast::hash(shard))
        };
        if !lost.iter().zip(&shards).all(holds) {
            return Ok(false);
        }
        for (&number, mut shard) in lost.iter().zip(shards) {
            shard.truncate(group.shard_length(number));
            self.patches.0.insert(group.shard_offset(number), shard);
        }
        Ok(true)
    }

    fn restore_records(&mut self, sound: &[usize]) -> io::Result<()> {
        let group = self.group;
        let (crcs, recovery) = self.encode_without(&[])?;
        for index in (0..group.records).filter(|index| sound.binary_search(index).is_err()) {
            let record = group.record(index, &crcs, &recovery);
            self.patches.0.insert(group.record_offset(index), record);
        }
        Ok(())
    }

    /// The CRCs and the recovery shards of all shards but the `lost`.
    fn encode_without(&self, lost: &[usize]) -> io::Result<(Vec<u32>, Vec<u8>)> {
        let group = self.group;
        let mut accumulator = Accumulator::new(group.shard_size, group.base);
        let (mut crcs, mut shard) = (Vec::new(), vec![0; group.shard_size]);
        for number in (0..group.shards()).filter(|number| lost.binary_search(number).is_err()) {
            self.read_shard(number, &mut shard)?;
            crcs.push(crc32fast::hash(&shard));
            accumulator.add(group.slot(number), &shard);
        }
        Ok((crcs, accumulator.take(group.records)))
    }

    fn read_shard(&self, number: usize, shard: &mut [u8]) -> io::Result<()> {
        let (bytes, padding) = shard.split_at_mut(self.group.shard_length(number));
        let offset = self.group.shard_offset(number);
        self.source.read(bytes, offset)?;
        self.patches.apply(bytes, offset);
        padding.fill(0);
        Ok(())
    }

    fn read_record<'b>(
        &self,
        index: usize,
        bytes: &'b mut Vec<u8>,
    ) -> io::Result<Option<Record<'b>>> {
        let offset = self.group.record_offset(index);
        if offset >= self.source.end() {
            return Ok(None);
        }
        bytes.resize(self.group.record_size(), 0);
        self.source.read(bytes, offset)?;
        self.later.apply(bytes, offset);
        Ok(Record::decode(bytes, offset).filter(|record| record.group == *self.group))
    }
}
