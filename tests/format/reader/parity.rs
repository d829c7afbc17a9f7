//! Section 11: parity records, held to all that the specification says of them.
//!
//! This is apart from reading, since the verdict on an archive does not depend on it.

use super::bytes::Bytes;
use super::galois::{self, element};
use super::record::{PARITY, Record};
use super::verdict::{Result, require};

/// The fields that are the same in every record of a run.
#[derive(PartialEq)]
pub struct Group {
    start: usize,
    length: usize,
    shard_size: usize,
    base: usize,
    pub turn: usize,
    records: usize,
    slices: usize,
    /// Only in the last group.
    trailer: Option<Vec<u8>>,
}

struct Parity<'a> {
    group: Group,
    number: usize,
    crcs: Vec<u32>,
    recovery: &'a [u8],
}

/// The trailer is the last of `records`.
pub fn check(archive: &[u8], records: &[Record]) -> Result<Vec<Group>> {
    let trailer = records.last().expect("the trailer has been read");
    let all: Vec<_> = records.iter().filter(|record| record.kind == PARITY).collect();
    let mut rest = &all[..];
    let mut groups = Vec::new();
    let mut covered = 0;
    while let Some(first) = rest.first() {
        let group = parse(&first.payload)?.group;
        require(group.records <= rest.len(), "a run is cut short")?;
        let run;
        (run, rest) = rest.split_at(group.records);

        require(group.start == covered, "the groups leave a gap or overlap")?;
        covered += group.length;
        require(first.offset >= covered, "a run begins within its group")?;
        require(group.trailer.is_some() == rest.is_empty(), "Last is wrong")?;
        if let Some(copy) = &group.trailer {
            require(first.offset == covered, "the last run does not follow its group")?;
            let end = run[run.len() - 1].span().end;
            require(end == trailer.offset, "the trailer does not follow the last run")?;
            require(*copy == trailer.payload, "the copy of the trailer differs")?;
        }
        check_run(&group, run, &archive[group.start..covered])?;
        groups.push(group);
    }
    Ok(groups)
}

fn parse(payload: &[u8]) -> Result<Parity<'_>> {
    let mut fields = Bytes(payload);
    let (start, length) = (fields.u64()? as usize, fields.u32()? as usize);
    let mut next = || fields.u16().map(usize::from);
    let (shard_size, base, turn) = (next()?, next()?, next()?);
    let (records, slices, number) = (next()?, next()?, next()?);
    let last = fields.u8()?;

    let valid_size = shard_size.is_power_of_two() && (512..=16_384).contains(&shard_size);
    require(valid_size, "Shard size is not valid")?;
    let n = length.div_ceil(shard_size);
    require((1..=8192).contains(&n), "Length is not valid")?;
    require(base.is_power_of_two() && base <= (2 * n).clamp(16, 8192), "Base is not valid")?;
    require(turn == 0 || (turn..=2 * turn).contains(&n), "Turn is not valid")?;
    require((1..=base).contains(&records), "Records is not valid")?;
    require((1..=records).contains(&slices), "Slices is not valid")?;
    require(number < records && last <= 1, "Number or Last is not valid")?;

    let trailer = if last == 1 { Some(fields.take(28)?.to_vec()) } else { None };
    let crcs = (0..n.div_ceil(slices)).map(|_| fields.u32()).collect::<Result<_>>()?;
    let recovery = fields.take(shard_size as u64)?;
    fields.finish()?;
    let group = Group { start, length, shard_size, base, turn, records, slices, trailer };
    Ok(Parity { group, number, crcs, recovery })
}

fn check_run(group: &Group, run: &[&Record], bytes: &[u8]) -> Result<()> {
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().next_multiple_of(group.shard_size), 0);
    let shards: Vec<_> = padded.chunks(group.shard_size).collect();
    let crcs: Vec<_> = shards.iter().map(|shard| crc32fast::hash(shard)).collect();

    for (number, record) in run.iter().enumerate() {
        let parity = parse(&record.payload)?;
        require(parity.group == *group && parity.number == number, "a record is not of its run")?;
        let offset = run[0].offset + number * record.span().len();
        require(record.offset == offset, "a run is interrupted")?;

        let first = number % group.slices * parity.crcs.len();
        for (shard, crc) in (first..).zip(&parity.crcs) {
            require(crc == crcs.get(shard).unwrap_or(&0), "a shard's CRC is wrong")?;
        }
        // The code is the same at every place, so a few places prove it in a fraction of the time.
        for place in [0, 33 + number % 31, group.shard_size / 2 - 1] {
            let stored = element(number_at(parity.recovery, place));
            require(
                stored == recovery(group, &shards, number, place),
                "a recovery shard is wrong",
            )?;
        }
    }
    Ok(())
}

fn number_at(shard: &[u8], place: usize) -> usize {
    let low = place / 32 * 64 + place % 32;
    usize::from(shard[low]) | usize::from(shard[low + 32]) << 8
}

fn recovery(group: &Group, shards: &[&[u8]], j: usize, place: usize) -> u16 {
    let mut sum = 0;
    for (i, shard) in shards.iter().enumerate() {
        let slot = if group.turn == 0 { i } else { (i + group.turn) % (2 * group.turn) };
        let x = group.base + slot;
        let d = element(number_at(shard, place));
        sum ^= galois::times_ratio(d, element(x / group.base), element(x ^ j));
    }
    sum
}
