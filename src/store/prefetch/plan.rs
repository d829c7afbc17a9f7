//! What a reader is about to read, cut into requests.

use std::collections::VecDeque;
use std::ops::Range;

/// The most requests that are under way at once. Listing makes a small request for each catalog, so
/// it takes the number of catalogs times the latency, divided by this.
pub(in crate::store) const MOST_REQUESTS: usize = 24;

/// The most bytes in one request. It is large enough that a request's own cost does not count, and
/// small enough to have several under way in little memory.
pub(super) const LONGEST_REQUEST: u64 = 4 << 20;
/// Two ranges at most this far apart are merged, since the gap costs less time than a request.
const LONGEST_GAP: u64 = 32 << 10;
/// How far a reader may skip, in requests and in bytes, and still be following the plan.
const LONGEST_SKIP: (usize, u64) = (8 * MOST_REQUESTS, 8 * LONGEST_REQUEST);
/// A reader that takes less than one byte in this many is only hopping from frame to frame, and
/// must not drag the whole file in behind it.
const SPARSEST_READING: u64 = 16;
/// The upper limit of [`FetchPlan::extra`].
const MOST_EXTRA: u64 = 512 << 10;

/// The ranges that are still to be read, in their order.
pub(super) struct FetchPlan {
    ranges: VecDeque<Range<u64>>,
    /// The bytes that were read since the plan last moved on to a later request.
    read: u64,
    /// Added to each range once reads have run past their ends, as when catalogs are longer than
    /// the reader guessed. Otherwise each would wait for a request of its own.
    extra: u64,
    /// How far reads have run past the end of the first range.
    overrun: u64,
    size: u64,
}

impl FetchPlan {
    /// Plans to read `ranges` of a file of `size` bytes. Ranges that lie close together are merged.
    pub(super) fn new(ranges: &[Range<u64>], size: u64) -> Self {
        let mut merged = VecDeque::<Range<u64>>::new();
        let within_file = ranges.iter().map(|range| range.start..range.end.min(size));
        for range in within_file.filter(|range| !range.is_empty()) {
            match merged.back_mut() {
                Some(last) if (last.start..=last.end + LONGEST_GAP).contains(&range.start) => {
                    last.end = last.end.max(range.end);
                }
                _ => merged.push_back(range),
            }
        }
        Self { ranges: merged, read: 0, extra: 0, overrun: 0, size }
    }

    /// Plans to read from `start` to the end of a file of `size` bytes.
    pub(super) fn rest(start: u64, size: u64) -> Self {
        Self::new(std::slice::from_ref(&(start..size)), size)
    }

    fn extended(&self) -> impl Iterator<Item = Range<u64>> {
        self.ranges.iter().map(|range| range.start..self.size.min(range.end + self.extra))
    }

    pub(super) fn requests(&self) -> impl Iterator<Item = Range<u64>> {
        self.extended().flat_map(|range| {
            let starts = range.clone().step_by(LONGEST_REQUEST as usize);
            starts.map(move |start| start..range.end.min(start + LONGEST_REQUEST))
        })
    }

    /// The first requests, as many as `count` and `bytes` allow.
    pub(super) fn next_requests(
        &self,
        (count, mut bytes): (usize, u64),
    ) -> impl Iterator<Item = Range<u64>> {
        self.requests().take(count).take_while(move |request| {
            let has_room = bytes > 0;
            bytes = bytes.saturating_sub(request.end - request.start);
            has_room
        })
    }

    /// If `read` starts in one of the next requests, drops those before it and returns that one.
    pub(super) fn advance_to(&mut self, read: &Range<u64>) -> Option<Range<u64>> {
        let has_start = |range: &Range<u64>| range.contains(&read.start);
        let (skipped, request) =
            self.next_requests(LONGEST_SKIP).enumerate().find(|(_, range)| has_start(range))?;
        self.read += read.end.min(request.end) - read.start;
        // The length of a short range is a guess, which says nothing about the reader.
        let lengths = self.requests().take(skipped).map(|range| range.end - range.start);
        let passed: u64 = lengths.filter(|len| *len > LONGEST_REQUEST / 4).sum();
        if self.read < passed / SPARSEST_READING {
            return None;
        }
        if skipped > 0 {
            let finished = self.extended().position(|range| has_start(&range))?;
            if finished > 0 && self.overrun < self.extra / 4 {
                self.extra -= self.extra / 8;
            }
            self.ranges.drain(..finished);
            (self.ranges[0].start, self.read, self.overrun) = (request.start, 0, 0);
        }
        self.overrun = read.end.saturating_sub(self.ranges[0].end);
        if self.overrun > self.extra {
            self.extra = MOST_EXTRA.min(2 * self.overrun);
        }
        Some(request)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn neighbours_share_a_request_and_a_long_range_is_cut() {
        let ranges =
            [0..10, 5..8, 900..1000, MIB..MIB, 2 * MIB..7 * MIB, 50..60, 8 * MIB..u64::MAX];
        let requests: Vec<_> = FetchPlan::new(&ranges, 9 * MIB).requests().collect();
        assert_eq!(
            requests,
            [0..1000, 2 * MIB..6 * MIB, 6 * MIB..7 * MIB, 50..60, 8 * MIB..9 * MIB]
        );
    }

    #[test]
    fn requests_grow_after_an_overrun_and_shrink_again() {
        let ranges: Vec<_> = (0..99).map(|mib| mib * MIB..mib * MIB + 1000).collect();
        let mut plan = FetchPlan::new(&ranges, 99 * MIB);
        plan.advance_to(&(25..5000));
        assert_eq!(plan.requests().nth(1), Some(MIB..MIB + 9000));
        let lengths =
            ranges[1..].iter().map(|range| plan.advance_to(range).unwrap().end - range.start);
        assert!(lengths.last() < Some(1010));
    }

    #[test]
    fn only_a_long_read_near_the_front_moves_a_plan_on() {
        let mut plan = FetchPlan::new(&[0..10, MIB..1000 * MIB], u64::MAX);
        assert_eq!(plan.advance_to(&(999 * MIB..1000 * MIB)), None);
        assert_eq!(plan.advance_to(&(10..MIB)), None);
        assert_eq!(plan.advance_to(&(6 * MIB..6 * MIB + 25)), None);
        assert_eq!(plan.advance_to(&(6 * MIB..7 * MIB)), Some(5 * MIB..9 * MIB));
        assert_eq!(plan.advance_to(&(0..10)), None);
        let next: Vec<_> = plan.next_requests((9, 8 * MIB)).collect();
        assert_eq!(next, [5 * MIB..9 * MIB, 9 * MIB..13 * MIB]);
    }
}
