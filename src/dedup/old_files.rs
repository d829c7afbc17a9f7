//! The files of a base, at about 90 bytes each: how to know them again, and where their data is.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;

use crate::base::sorted::first_from;
use crate::entry::Entry;
use crate::format::extent::{Extent, Reference};
use crate::format::source::{Digest, digest_of};
use crate::read::{Address, CheckedRange, Run, StoredFile};

/// The indexes of some runs, by their addresses.
pub(super) struct RunIndex(Vec<u32>);

impl RunIndex {
    pub(super) fn new(runs: &[Run]) -> Self {
        let mut indexes = Vec::from_iter(0..runs.len() as u32);
        indexes.sort_by_key(|&index| runs[index as usize].address);
        Self(indexes)
    }

    /// A run that has the byte at `address`, and that byte's place in its file. Where runs overlap,
    /// one that starts much earlier can be missed.
    pub(super) fn find(&self, runs: &[Run], address: Address) -> Option<(usize, u64)> {
        let count = self.0.partition_point(|&it| runs[it as usize].address <= address);
        self.0[..count].iter().rev().take(8).find_map(|&index| {
            let Run { place, len, address: start } = runs[index as usize];
            let within = address.offset.wrapping_sub(start.offset);
            (start.segment == address.segment && within < len)
                .then(|| (index as usize, place + u64::from(within)))
        })
    }
}

struct OldFile {
    /// Zeros for a file without a stamp.
    fingerprint: Digest,
    size: u64,
    crc: u32,
    first_run: u32,
    has_xattrs: bool,
}

/// Rows by a key of 32 bits, which stands above the row's number. A false hit costs only space.
#[derive(Default)]
struct Index(Vec<u64>);

impl Index {
    fn add(&mut self, key: &[u8], row: usize) {
        self.0.push(u64::from(crc32fast::hash(key)) << 32 | row as u64);
    }

    /// The latest first, and only a few, so that names made to collide cannot slow a pack.
    fn rows(&self, key: &[u8]) -> impl Iterator<Item = usize> + use<'_> {
        let key = u64::from(crc32fast::hash(key));
        // No row has the greatest number.
        let up_to = &self.0[..first_from(&self.0, key << 32 | u64::from(u32::MAX), |&it| it)];
        up_to
            .iter()
            .rev()
            .take(8)
            .take_while(move |&it| it >> 32 == key)
            .map(|&it| it as u32 as usize)
    }
}

#[derive(Default)]
pub(super) struct OldFiles {
    rows: Vec<OldFile>,
    runs: Vec<Run>,
    /// For the rows of large files.
    pieces: HashMap<usize, Vec<CheckedRange>>,
    by_path: Index,
    by_inode: Index,
    by_content: Index,
    by_address: OnceLock<RunIndex>,
}

/// A file that a base has, and that has not changed since.
pub(crate) struct Unchanged {
    /// Where each starts. References count the base's segments, and make up all the data.
    pub(crate) extents: Vec<(u64, Extent)>,
    pub(crate) is_large: bool,
    pub(crate) has_xattrs: bool,
}

/// All that must be equal for a file to pass as unchanged. The path is part of it, because where
/// inode numbers are made up, another file can have the same number, size and times.
fn fingerprint(entry: &Entry) -> Option<Digest> {
    let stamp = entry.stamp?;
    let times = [entry.mtime, stamp.ctime].map(|it| [it.seconds() as u64, it.nanoseconds().into()]);
    let numbers =
        [[entry.size, stamp.inode], times[0], times[1]].map(|it| it.map(u64::to_le_bytes));
    let bytes = [numbers.as_flattened().as_flattened(), &entry.path].concat();
    Some(digest_of(blake3::hash(&bytes)))
}

/// A large file is looked for before its CRC is known.
fn content_key(size: u64, crc: Option<u32>) -> [u8; 8] {
    (size ^ u64::from(crc.unwrap_or(0)) << 32).to_le_bytes()
}

impl OldFiles {
    /// Adds a file, unless the place of some of its bytes is not known.
    pub(super) fn add(&mut self, file: &StoredFile<'_>) {
        let (entry, Some(runs)) = (file.entry, file.runs) else { return };
        let (row, first_run) = (self.rows.len(), self.runs.len() as u32);
        self.runs.extend(runs);
        self.by_path.add(&entry.path, row);
        self.by_content
            .add(&content_key(entry.size, (!entry.has_pieces).then_some(entry.crc32)), row);
        entry.stamp.inspect(|stamp| self.by_inode.add(&stamp.inode.to_le_bytes(), row));
        if entry.has_pieces {
            self.pieces.insert(row, file.ranges.to_vec());
        }
        let (fingerprint, has_xattrs) =
            (fingerprint(entry).unwrap_or_default(), !entry.xattrs.is_empty());
        self.rows.push(OldFile {
            fingerprint,
            size: entry.size,
            crc: entry.crc32,
            first_run,
            has_xattrs,
        });
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        (size_of_val(&*self.rows)
            + size_of_val(&*self.runs)
            + 3 * size_of::<u64>() * self.rows.len()) as u64
    }

    pub(super) fn finish(&mut self) {
        for index in [&mut self.by_path, &mut self.by_inode, &mut self.by_content] {
            index.0.sort_unstable();
        }
    }

    fn runs(&self, row: usize) -> &[Run] {
        let end = self.rows.get(row + 1).map_or(self.runs.len(), |next| next.first_run as usize);
        &self.runs[self.rows[row].first_run as usize..end]
    }

    /// The base's copy of `entry`, if its stamp shows that it is the same.
    pub(super) fn unchanged(&self, entry: &Entry) -> Option<Unchanged> {
        let fingerprint = fingerprint(entry)?;
        let row =
            self.by_path.rows(&entry.path).find(|&it| self.rows[it].fingerprint == fingerprint)?;
        let (OldFile { size, crc, has_xattrs, .. }, large) =
            (&self.rows[row], self.pieces.get(&row));
        let (whole, mut runs) = ([(0..*size, *crc)], self.runs(row));
        let extents = large.map_or(&whole[..], Vec::as_slice).iter().map(|(range, crc)| {
            let count = runs.partition_point(|run| run.place < range.end);
            (range.start, extent_of(runs.split_off(..count).unwrap_or_default(), range, *crc))
        });
        Some(Unchanged {
            extents: extents.collect(),
            is_large: large.is_some(),
            has_xattrs: *has_xattrs,
        })
    }

    /// The runs of a file that has the byte at `address`, and that byte's place in it.
    pub(super) fn holding(&self, address: Address) -> Option<(&[Run], u64)> {
        let (run, place) =
            self.by_address.get_or_init(|| RunIndex::new(&self.runs)).find(&self.runs, address)?;
        let row = self.rows.partition_point(|row| row.first_run as usize <= run).checked_sub(1)?;
        Some((self.runs(row), place))
    }

    /// The runs of the file that `entry` most likely grew out of. `crc` is its content's.
    pub(super) fn likeliest(&self, entry: &Entry, crc: Option<u32>) -> Option<&[Run]> {
        let by_path = self.by_path.rows(&entry.path).next();
        let by_inode = || self.by_inode.rows(&entry.stamp?.inode.to_le_bytes()).next();
        let by_content = || self.by_content.rows(&content_key(entry.size, crc)).next();
        let is_alike =
            |&row: &usize| (self.rows[row].size, Some(self.rows[row].crc)) == (entry.size, crc);
        let twin = by_path.filter(is_alike).or_else(|| by_content().filter(is_alike));
        twin.or(by_path).or_else(by_inode).or_else(by_content).map(|row| self.runs(row))
    }
}

/// The extent that `runs` make of `range`, with holes between them.
fn extent_of(runs: &[Run], range: &Range<u64>, crc: u32) -> Extent {
    let mut extent = Extent { len: range.end - range.start, crc, ..Extent::default() };
    let (mut end, mut at) = (0, 0);
    for &Run { place, len, address } in runs {
        let start = place - range.start;
        extent.holes.extend((end < start).then_some(end..start));
        extent.refer(Reference { at, len, source: address.segment, offset: address.offset });
        (end, at) = (start + u64::from(len), at + len);
    }
    extent.holes.extend((end < extent.len).then_some(end..extent.len));
    extent
}

impl OldFiles {
    /// How many bytes of each of `count` segments the files use. A byte that is shared counts once.
    pub(super) fn used_bytes(&self, count: usize) -> Vec<u64> {
        let by_address = self.by_address.get_or_init(|| RunIndex::new(&self.runs));
        let (mut used, mut counted_to) = (vec![0; count], vec![0; count]);
        for &index in &by_address.0 {
            let Run { address, len, .. } = self.runs[index as usize];
            let (segment, start) = (address.segment as usize, u64::from(address.offset));
            let end = (start + u64::from(len)).max(counted_to[segment]);
            used[segment] += end - start.max(counted_to[segment]);
            counted_to[segment] = end;
        }
        used
    }
}
