//! Checking a base's segments before a new archive comes to depend on them.
//!
//! To read a whole chain every night would undo what an incremental saves. So each pack checks a
//! bounded share, which starts at another segment for each base.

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

/// Those that are found to be damaged beyond what their parity can mend.
pub(super) fn damaged_segments(
    base: &Base,
    checks_all: bool,
    threads: Threads,
) -> Result<HashSet<u32>> {
    let (segments, mut damaged) = (&base.0.segments, base.0.damaged.clone());
    if !base.is_readable() || base.0.is_checked || segments.is_empty() {
        return Ok(damaged);
    }
    let first = (u128::from_le_bytes(base.id().0) % segments.len() as u128) as usize;
    let (mut pool, mut cost) = (WorkerPool::new(threads, BufferPool::default), 0);
    let mut note = |result: Result<Option<u32>>| result.map(|found| damaged.extend(found));
    for segment in (first..segments.len()).chain(0..first) {
        cost += u64::from(segments[segment].size.max(LEAST_COST));
        if cost > SHARE && !checks_all {
            break;
        }
        let (base, segment) = (base.clone(), segment as u32);
        pool.submit(move |spares| Ok((!base.is_sound(segment, spares)?).then_some(segment)));
        std::iter::from_fn(|| pool.next_due()).try_for_each(&mut note)?;
    }
    std::iter::from_fn(|| pool.next()).try_for_each(note)?;
    Ok(damaged)
}
