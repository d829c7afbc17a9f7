//! A view of a damaged archive as it was written.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::group::Group;
use super::rebuild::{Outcome, Patches, rebuild};
use super::search;
use super::source::Source;
use crate::base::read_at::ReadAt;
use crate::format::trailer::Trailer;

/// The last group for the index, and two for threads on either side of a boundary.
const CACHED_GROUPS: usize = 3;
/// How far to follow a chain of groups, each of which needs the next to mend its records.
const MOST_DEPTH: usize = 4;
/// A run is shorter than a group, so it lies within two.
const GROUPS_PER_RUN: usize = 2;

/// Reads an archive with its damage undone. What cannot be rebuilt comes through as it is, with
/// zeros for what is missing or unreadable.
pub(crate) struct Mender {
    source: Source,
    groups: Vec<Group>,
    size: u64,
    /// Numbered groups, the most recently used last.
    cache: Mutex<VecDeque<(usize, Arc<Patches>)>>,
}

impl Mender {
    /// Returns nothing if `source` has no usable parity record.
    pub(crate) fn find(source: Arc<dyn ReadAt>) -> io::Result<Option<Self>> {
        let source = Source::new(source)?;
        let Some(shift) = search::shift(&source)? else { return Ok(None) };
        let source = source.shifted(shift);
        let groups = search::groups(&source)?;
        let Some(last) = groups.last() else { return Ok(None) };
        let size = if last.trailer.is_some() { mendable_end(last) } else { source.end() };
        Ok(Some(Self { source, groups, size, cache: Mutex::default() }))
    }

    /// The numbers of the groups that can mend some of `bytes`.
    fn groups_over(&self, bytes: Range<u64>) -> Range<usize> {
        self.groups.partition_point(|group| mendable_end(group) <= bytes.start)
            ..self.groups.partition_point(|group| group.start < bytes.end)
    }

    fn cached_patches(&self, number: usize) -> io::Result<Arc<Patches>> {
        // Held while mending, so that threads neither repeat the work nor multiply its memory.
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let found = cache.iter().position(|&(cached, _)| cached == number);
        let patches = match found.and_then(|at| cache.remove(at)) {
            Some((_, patches)) => patches,
            None => Arc::new(self.patches(number, MOST_DEPTH)?),
        };
        if cache.len() == CACHED_GROUPS {
            cache.pop_front();
        }
        cache.push_back((number, Arc::clone(&patches)));
        Ok(patches)
    }

    fn patches(&self, number: usize, depth: usize) -> io::Result<Patches> {
        let group = &self.groups[number];
        let mut later = Patches::default();
        let mut outcome = rebuild(&self.source, group, &later)?;
        if matches!(outcome, Outcome::NeedsRecords) && depth > 0 {
            for covering in self.groups_over(group.run_start..group.run_end()).take(GROUPS_PER_RUN)
            {
                later.extend(self.patches(covering, depth - 1)?);
            }
            outcome = rebuild(&self.source, group, &later)?;
        }
        Ok(match outcome {
            Outcome::Done(patches) => patches,
            Outcome::NeedsRecords => Patches::default(),
        })
    }
}

/// The end of what a group can mend: for the last, that includes its records and the trailer.
fn mendable_end(group: &Group) -> u64 {
    match group.trailer {
        Some(_) => group.run_end() + Trailer::RECORD_SIZE as u64,
        None => group.end(),
    }
}

impl ReadAt for Mender {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let length = self.size.saturating_sub(offset).min(buffer.len() as u64);
        if length == 0 {
            return Ok(0);
        }
        let buffer = &mut buffer[..length as usize];
        self.source.read(buffer, offset)?;
        for number in self.groups_over(offset..offset + length) {
            self.cached_patches(number)?.apply(buffer, offset);
        }
        Ok(buffer.len())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }
}
