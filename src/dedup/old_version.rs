//! The bytes of a file's old version around one place, and where each of them is stored.

use std::ops::Range;
use std::sync::Arc;

use super::old_files::RunIndex;
use crate::base::buffer::Buffer;
use crate::error::Result;
use crate::read::Address;
use crate::read::Run;
use crate::read::Stored;

/// A large file's old version, for all its pieces to share.
pub(crate) struct OldVersion {
    pub(super) runs: Vec<Run>,
    index: RunIndex,
}

impl OldVersion {
    pub(super) fn new(runs: &[Run]) -> Self {
        Self { runs: runs.to_vec(), index: RunIndex::new(runs) }
    }

    /// A place in the file that has the byte at `address`.
    pub(super) fn place_of(&self, address: Address) -> Option<u64> {
        self.index.find(&self.runs, address).map(|(_, place)| place)
    }
}

/// What `runs` have of `range` of their file.
pub(super) fn runs_within(runs: &[Run], range: Range<u64>) -> impl Iterator<Item = Run> {
    let Range { start, end } = range;
    let runs = &runs[runs.partition_point(|run| run.end() <= start)..];
    runs.iter().take_while(move |run| run.place < end).map(move |&run| {
        let skipped = start.saturating_sub(run.place);
        part_of(run, skipped as usize..(run.end().min(end) - run.place) as usize)
    })
}

/// The bytes of `run` that have these indexes in it.
pub(super) fn part_of(run: Run, range: Range<usize>) -> Run {
    let (place, address) = (run.place + range.start as u64, run.address.after(range.start as u32));
    Run { place, len: range.len() as u32, address }
}

/// Old data in one stretch of memory, without its holes and whatever could not be read.
#[derive(Default)]
pub(super) struct Excerpt {
    bytes: Buffer,
    /// Each with where it is in `bytes`.
    runs: Vec<(usize, Run)>,
}

impl Excerpt {
    /// Reads what `runs` have of `range` of their file. Each segment is asked for once, however
    /// the runs of many nights' edits take turns.
    pub(super) fn load(
        &mut self,
        runs: &[Run],
        range: Range<u64>,
        read_segment: impl Fn(u32) -> Result<Option<Arc<Stored>>>,
    ) -> Result<()> {
        self.runs.clear();
        let mut len = 0;
        for run in runs_within(runs, range) {
            self.runs.push((len, run));
            len += run.len as usize;
        }
        let mut by_segment = self.runs.clone();
        by_segment.sort_by_key(|(_, run)| run.address.segment);
        let mut lost = Vec::new();
        for group in by_segment.chunk_by(|a, b| a.1.address.segment == b.1.address.segment) {
            let data = read_segment(group[0].1.address.segment)?;
            for &(at, run) in group {
                match data.as_ref().map(|data| data.get(run.address.offset, run.len)) {
                    Some(Ok(bytes)) => {
                        self.bytes.ensure(len)[at..][..bytes.len()].copy_from_slice(bytes)
                    }
                    // Bytes that cannot be read are not compared with, and so are stored again.
                    _ => lost.push(at),
                }
            }
        }
        if !lost.is_empty() {
            self.close_gaps(lost);
        }
        Ok(())
    }

    /// Takes out the runs that start at these places in the bytes.
    fn close_gaps(&mut self, mut lost: Vec<usize>) {
        lost.sort_unstable();
        self.runs.retain(|(at, _)| lost.binary_search(at).is_err());
        let mut end = 0;
        for (at, run) in &mut self.runs {
            self.bytes.copy_within(*at..*at + run.len as usize, end);
            *at = end;
            end += run.len as usize;
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.runs.last().map_or(0, |(at, run)| at + run.len as usize)]
    }

    /// The runs that make up `range` of the bytes.
    pub(super) fn runs_of(&self, range: Range<usize>) -> impl Iterator<Item = Run> {
        let first = self.runs.partition_point(|(at, run)| at + run.len as usize <= range.start);
        self.runs[first..].iter().take_while(move |(at, _)| *at < range.end).map(
            move |&(at, run)| {
                part_of(run, range.start.saturating_sub(at)..(range.end - at).min(run.len as usize))
            },
        )
    }

    /// Where in the bytes the file's `place` is, or the nearest that they have.
    pub(super) fn index_of(&self, place: u64) -> usize {
        let run = self.runs.get(self.runs.partition_point(|(_, run)| run.end() <= place));
        run.map_or(self.bytes().len(), |(at, run)| at + place.saturating_sub(run.place) as usize)
    }
}
