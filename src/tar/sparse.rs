//! Sparse members: which regions of a file are stored, as GNU tar and star say so.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;

use super::header::{BLOCK, Field, PREFIX, TarHeader, flag, padding};
use super::input::TarInput;
use super::pax::{self, Records};
use crate::error::{Error, ErrorKind, Result};

/// A map of this many takes 64 MiB.
pub(super) const MOST_REGIONS: usize = 1 << 22;

pub(super) const MAJOR: &str = "GNU.sparse.major";
pub(super) const MINOR: &str = "GNU.sparse.minor";
pub(super) const NAME: &str = "GNU.sparse.name";
pub(super) const REAL_SIZE: &str = "GNU.sparse.realsize";
const OLD_REAL_SIZE: &str = "GNU.sparse.size";

/// Pairs of an offset and a length. The byte after them says whether a block of more follows.
const PAIRS_IN_HEADER: Field = 386..482;
const PAIRS_IN_BLOCK: Field = 0..504;
const NUMBER_WIDTH: usize = 12;
const REAL_SIZE_IN_HEADER: Field = 483..495;

/// star has the flag for more before its pairs, and may have no pairs in the header at all.
const STAR_HAS_MORE: usize = 355;
const STAR_PAIRS: Field = 356..452;
const STAR_REAL_SIZE: Field = 452..464;
/// The spaces that end its access and change times, where GNU tar has none.
const STAR_MARKS: [usize; 2] = [487, 499];

/// Where the stored bytes of a file go. The rest of it is zeros.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Map {
    pub(super) size: u64,
    /// In order, and none is empty.
    pub(super) regions: VecDeque<Range<u64>>,
}

impl Map {
    pub(super) fn whole(size: u64) -> Self {
        Self::around(size, &[])
    }

    /// The map of a file with these holes. GNU tar reads each region from a new block, so holes
    /// shrink to whole blocks.
    pub(super) fn around(size: u64, holes: &[Range<u64>]) -> Self {
        let (mut regions, mut at) = (VecDeque::new(), 0);
        for hole in holes {
            let start = hole.start.next_multiple_of(BLOCK as u64);
            let end = if hole.end == size { size } else { hole.end - hole.end % BLOCK as u64 };
            if start < end {
                regions.extend((at < start).then_some(at..start));
                at = end;
            }
        }
        regions.extend((at < size).then_some(at..size));
        Self { size, regions }
    }

    pub(super) fn stored_len(&self) -> u64 {
        self.regions.iter().map(|region| region.end - region.start).sum()
    }

    /// The map in format 1.0: a count, then offsets and lengths, a line each, padded to a block.
    pub(super) fn to_lines(&self) -> Vec<u8> {
        // Without an empty region at the end, GNU tar leaves a last hole off.
        let end = self.size..self.size;
        let mut text = format!("{}\n", self.regions.len() + 1).into_bytes();
        for region in self.regions.iter().chain([&end]) {
            text.extend(format!("{}\n{}\n", region.start, region.end - region.start).bytes());
        }
        text.resize(text.len().next_multiple_of(BLOCK), 0);
        text
    }

    /// Reads the map of a member of `stored` bytes, if it is sparse. Its regions' bytes come next.
    pub(super) fn read(
        header: &TarHeader,
        records: &Records,
        input: &mut TarInput<impl Read>,
        mut stored: u64,
    ) -> Result<Option<Self>> {
        let size = records.number(REAL_SIZE)?.or(records.number(OLD_REAL_SIZE)?);
        let mut map = Self { size: size.unwrap_or(0), regions: VecDeque::new() };
        let is_sparse_type = header.flag() == flag::GNU_SPARSE;
        let is_star = header.is_posix() && STAR_MARKS.iter().all(|&at| header.0[at] == b' ');
        match (records.number(MAJOR)?, records.number(MINOR)?) {
            _ if is_sparse_type && is_star => map.read_star(header, records, input)?,
            _ if is_sparse_type && header.0[REAL_SIZE_IN_HEADER.start] != 0 => {
                map.read_old_gnu(header, input)?;
            }
            (None, _) if size.is_none() && records.get(pax::SPARSE_MAP).is_none() => {
                return Ok(None);
            }
            (None | Some(0u64), _) => map.read_list(records.get(pax::SPARSE_MAP))?,
            (Some(1), None | Some(0u64)) => map.read_lines(input, &mut stored)?,
            _ => return Err(Error::invalid("the sparse format is unknown")),
        }
        // The size may count some of the padding.
        let len = map.stored_len();
        let fits = stored.checked_sub(len).is_some_and(|more| more <= padding(len));
        if fits { Ok(Some(map)) } else { Err(malformed()) }
    }

    fn read_old_gnu(&mut self, header: &TarHeader, input: &mut TarInput<impl Read>) -> Result<()> {
        self.size = header.number(REAL_SIZE_IN_HEADER).ok_or_else(malformed)?;
        self.read_pairs(header, PAIRS_IN_HEADER)?;
        self.read_blocks(header.0[PAIRS_IN_HEADER.end] != 0, input)
    }

    fn read_star(
        &mut self,
        header: &TarHeader,
        records: &Records,
        input: &mut TarInput<impl Read>,
    ) -> Result<()> {
        let size = records.number("SCHILY.realsize")?.or_else(|| header.number(STAR_REAL_SIZE));
        self.size = size.ok_or_else(malformed)?;
        // A name's prefix takes the same place as the pairs.
        if header.0[PREFIX.start] != 0 || header.0[STAR_PAIRS.start + NUMBER_WIDTH - 2] == 0 {
            return self.read_blocks(true, input);
        }
        self.read_pairs(header, STAR_PAIRS)?;
        self.read_blocks(header.0[STAR_HAS_MORE] != 0, input)
    }

    fn read_blocks(&mut self, mut has_more: bool, input: &mut TarInput<impl Read>) -> Result<()> {
        while has_more {
            let block = input.block()?;
            self.read_pairs(&block, PAIRS_IN_BLOCK)?;
            has_more = block.0[PAIRS_IN_BLOCK.end] != 0;
        }
        Ok(())
    }

    fn read_pairs(&mut self, block: &TarHeader, pairs: Field) -> Result<()> {
        let number = |at| block.number(at..at + NUMBER_WIDTH).ok_or_else(malformed);
        let places = pairs.step_by(2 * NUMBER_WIDTH);
        places
            .take_while(|&at| block.0[at + NUMBER_WIDTH] != 0)
            .try_for_each(|at| self.push(number(at)?, number(at + NUMBER_WIDTH)?))
    }

    /// Formats 0.0 and 0.1.
    fn read_list(&mut self, list: Option<&[u8]>) -> Result<()> {
        let mut numbers =
            list.into_iter().flat_map(|list| list.split(|&byte| byte == b',')).map(pax::decimal);
        while let Some(offset) = numbers.next() {
            let (offset, len) = offset.zip(numbers.next().flatten()).ok_or_else(malformed)?;
            self.push(offset, len)?;
        }
        Ok(())
    }

    /// Format 1.0, whose map is the start of the `stored` bytes.
    fn read_lines(&mut self, input: &mut TarInput<impl Read>, stored: &mut u64) -> Result<()> {
        const MOST_DIGITS: usize = 20;
        let (mut block, mut at) = (TarHeader([0; BLOCK]), BLOCK);
        let mut digits = Vec::new();
        let mut number = || {
            digits.clear();
            while digits.len() <= MOST_DIGITS {
                if at == BLOCK {
                    *stored = stored.checked_sub(BLOCK as u64).ok_or_else(malformed)?;
                    (block, at) = (input.block()?, 0);
                }
                at += 1;
                match block.0[at - 1] {
                    b'\n' if digits == b"#" => digits.clear(),
                    // A comment.
                    _ if digits == b"#" => {}
                    b'\n' => return pax::decimal(&digits).ok_or_else(malformed),
                    digit => digits.push(digit),
                }
            }
            Err(malformed())
        };
        (0..number()?).try_for_each(|_| self.push(number()?, number()?))
    }

    fn push(&mut self, offset: u64, len: u64) -> Result<()> {
        let end = offset.checked_add(len).filter(|&end| end <= self.size).ok_or_else(malformed)?;
        if len > 0 && self.regions.back().is_some_and(|last| offset < last.end) {
            return Err(malformed());
        }
        if self.regions.len() == MOST_REGIONS {
            let message =
                format!("the sparse map has more than the limit of {MOST_REGIONS} regions");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        self.regions.extend((len > 0).then_some(offset..end));
        Ok(())
    }
}

fn malformed() -> Error {
    Error::invalid("the sparse map is malformed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_shrink_to_whole_blocks_except_at_the_end() {
        let map = Map::around(5000, &[0..600, 700..1100, 1500..2600, 4000..5000]);
        assert_eq!(map.regions, [512..1536, 2560..4096]);
    }

    #[test]
    fn regions_that_overlap_or_leave_the_file_are_refused() {
        let read =
            |list: &str| Map { size: 100, ..Map::default() }.read_list(Some(list.as_bytes()));
        assert!(read("0,10,10,90,100,0").is_ok());
        for list in ["0,10,9,1", "50,51", "1,18446744073709551615", "0", "0,x", "0,1,"] {
            assert!(read(list).is_err(), "{list}");
        }
    }
}
