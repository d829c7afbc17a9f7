//! Guessing which segments a reader who goes from one to the next is about to want.
//!
//! That reader may be in one large file or go through many small ones, so only segments count.

use std::collections::VecDeque;

/// How many segments are remembered: enough for a few readers whose reads may overtake each other.
const REMEMBERED: usize = 16;
/// A catalog is taken to follow a segment if no more than this lies between their records.
const SLACK: u64 = 256 << 10;

/// A segment that was read from.
struct RecentRead {
    offset: u64,
    /// The greatest offset that the next catalog can have.
    reach: u64,
    /// How many consecutive segments were read before this one.
    streak: usize,
}

/// The segments of one archive that were read last.
#[derive(Default)]
pub(super) struct RecentReads(VecDeque<RecentRead>);

impl RecentReads {
    /// Notes a read from the segment whose catalog is at `offset`, and that has `packed` bytes.
    /// Returns how many segments were read in a row before it, or 0 if it was read lately.
    pub(super) fn streak(&mut self, offset: u64, packed: impl Fn() -> u64) -> usize {
        if self.0.iter().any(|visit| visit.offset == offset) {
            return 0;
        }
        let before = self.0.iter().filter(|visit| (visit.offset..=visit.reach).contains(&offset));
        let streak = before.map(|visit| visit.streak + 1).max().unwrap_or(0);
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(RecentRead { offset, reach: offset + packed() + SLACK, streak });
        streak
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reader_has_its_own_streak_and_a_jump_has_none() {
        let (mut recent, packed) = (RecentReads::default(), 1 << 20);
        let streaks = [0, 50, 1, 1, 51, 0, 2, 30, 29, 3]
            .map(|segment| recent.streak(segment * (packed + 500), || packed));
        assert_eq!(streaks, [0, 0, 1, 0, 1, 0, 2, 0, 0, 3]);
    }
}
