//! What a reader is about to read, cut into requests.

use std::collections::VecDeque;
use std::ops::Range;

use super::client::CONNECTIONS;

/// Large enough that a request's own cost does not count, and small enough to have several
/// under way in little memory.
pub(super) const LONGEST_REQUEST: u64 = 4 << 20;
/// Bytes between two ranges are fetched with them up to this many, which take less time than a
/// request does.
const LONGEST_GAP: u64 = 32 << 10;
/// How far a reader may skip, in requests and in bytes, and still be following the plan.
const LONGEST_SKIP: (usize, u64) = (8 * CONNECTIONS, 8 * LONGEST_REQUEST);

/// The ranges that are still to be read, in their order.
pub(super) struct Plan(VecDeque<Range<u64>>);

impl Plan {
    /// `ranges` of a file of `size` bytes, with neighbours merged.
    pub(super) fn new(ranges: &[Range<u64>], size: u64) -> Self {
        let mut merged = VecDeque::<Range<u64>>::new();
        for range in ranges.iter().map(|it| it.start..it.end.min(size)).filter(|it| !it.is_empty())
        {
            match merged.back_mut() {
                Some(last) if (last.start..=last.end + LONGEST_GAP).contains(&range.start) => {
                    last.end = last.end.max(range.end);
                }
                _ => merged.push_back(range),
            }
        }
        Self(merged)
    }

    pub(super) fn requests(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().flat_map(|range| {
            let starts = range.clone().step_by(LONGEST_REQUEST as usize);
            starts.map(|start| start..range.end.min(start + LONGEST_REQUEST))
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

    /// If `offset` is in one of the next requests, drops those before it and returns that one.
    pub(super) fn advance_to(&mut self, offset: u64) -> Option<Range<u64>> {
        let request = self.next_requests(LONGEST_SKIP).find(|it| it.contains(&offset))?;
        let passed = self.0.iter().position(|range| range.contains(&offset))?;
        self.0.drain(..passed);
        self.0[0].start = request.start;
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
        let requests: Vec<_> = Plan::new(&ranges, 9 * MIB).requests().collect();
        assert_eq!(
            requests,
            [0..1000, 2 * MIB..6 * MIB, 6 * MIB..7 * MIB, 50..60, 8 * MIB..9 * MIB]
        );
    }

    #[test]
    fn only_a_read_near_the_front_moves_a_plan_on() {
        let mut plan = Plan::new(&[0..10, MIB..1000 * MIB], u64::MAX);
        assert_eq!(plan.advance_to(999 * MIB), None);
        assert_eq!(plan.advance_to(10), None);
        assert_eq!(plan.advance_to(6 * MIB), Some(5 * MIB..9 * MIB));
        assert_eq!(plan.advance_to(0), None);
        let next: Vec<_> = plan.next_requests((9, 8 * MIB)).collect();
        assert_eq!(next, [5 * MIB..9 * MIB, 9 * MIB..13 * MIB]);
    }
}
