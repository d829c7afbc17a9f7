//! Checking a base's segments before a new archive comes to depend on them.
//!
//! To read a whole chain every night would undo what an incremental saves. So each pack checks a
//! bounded share, which starts at another segment for each base. Damage seldom comes alone, so once
//! any has shown, all the rest is checked too.

use std::collections::HashSet;

use super::base::Base;
use crate::base::buffer::BufferPool;
use crate::base::memory::Threads;
use crate::base::pool::WorkerPool;
use crate::error::Result;

/// The data that one pack checks the segments of, unless it is to check them all.
const SHARE: u64 = 1 << 30;
/// What finding a segment counts as, however small it is.
const LEAST_COST: u32 = 256 << 10;

/// The segments that must not be drawn on: those of archives that are left out, and those that are
/// found to be damaged beyond what their parity can mend.
pub(super) fn damaged_segments(
    base: &Base,
    checks_all: bool,
    threads: Threads,
) -> Result<HashSet<u32>> {
    let (segments, mut damaged) = (&base.loaded.segments, base.unusable_segments());
    damaged.extend(&base.loaded.damaged);
    if !base.is_readable() || base.loaded.is_checked || segments.is_empty() {
        return Ok(damaged);
    }
    let first = (u128::from_le_bytes(base.id().0) % segments.len() as u128) as u32;
    let in_turn = (first..segments.len() as u32).chain(0..first);
    let in_turn = Vec::from_iter(in_turn.filter(|segment| !damaged.contains(segment)));
    let mut cost = 0;
    let within_share = in_turn.iter().take_while(|&&segment| {
        cost += u64::from(segments[segment as usize].size.max(LEAST_COST));
        cost <= SHARE
    });
    let (share, rest) = in_turn.split_at(within_share.count());

    let mut pool = WorkerPool::new(threads, BufferPool::default);
    let mut check = |segments: &[u32]| -> Result<()> {
        let mut note = |result: Result<Option<u32>>| result.map(|found| damaged.extend(found));
        for &segment in segments {
            let base = base.clone();
            pool.submit(move |spares| Ok((!base.is_sound(segment, spares)?).then_some(segment)));
            std::iter::from_fn(|| pool.next_due()).try_for_each(&mut note)?;
        }
        std::iter::from_fn(|| pool.next()).try_for_each(note)
    };
    check(share)?;
    if checks_all || base.has_shown_damage() {
        check(rest)?;
    }
    Ok(damaged)
}
