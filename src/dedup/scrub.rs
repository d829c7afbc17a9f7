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
    damaged_within(base, if checks_all { u64::MAX } else { SHARE }, threads)
}

/// Checks segments that hold up to `share` bytes of data, and the rest if any damage has shown.
fn damaged_within(base: &Base, share: u64, threads: Threads) -> Result<HashSet<u32>> {
    let (segments, mut damaged) = (&base.loaded.segments, base.unusable_segments());
    damaged.extend(&base.loaded.damaged);
    // To check a remote chain would cost more than to send its content again.
    if !base.is_readable() && has_known_damage(base)? {
        damaged.extend(0..segments.len() as u32);
    }
    if !base.is_readable() || base.loaded.is_checked || segments.is_empty() {
        return Ok(damaged);
    }
    let first = (u128::from_le_bytes(base.id().0) % segments.len() as u128) as u32;
    let in_turn = (first..segments.len() as u32).chain(0..first);
    let in_turn = Vec::from_iter(in_turn.filter(|segment| !damaged.contains(segment)));
    let mut cost = 0;
    let within_share = in_turn.iter().take_while(|&&segment| {
        cost += u64::from(segments[segment as usize].size.max(LEAST_COST));
        cost <= share
    });
    let (sample, rest) = in_turn.split_at(within_share.count());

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
    check(sample)?;
    if has_known_damage(base)? {
        check(rest)?;
    }
    Ok(damaged)
}

/// Whether damage has been met in the chain, or one of its archives has lost its end.
fn has_known_damage(base: &Base) -> Result<bool> {
    let links = base.loaded.archives.iter().flat_map(|chain| chain.values());
    for file in links.filter_map(|link| link.file.as_ref()) {
        if file.tail()?.is_none() {
            return Ok(true);
        }
    }
    Ok(base.has_shown_damage())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Archive, Entry, Method, WriteOptions, Writer};

    #[test]
    fn damage_within_the_share_has_all_the_rest_checked() {
        const MIB: usize = 1 << 20;
        let (mut content, options) = (vec![0; 4 * MIB], WriteOptions::new().method(Method::Store));
        fastrand::Rng::with_seed(1).fill(&mut content);
        let mut writer = Writer::new(Vec::new(), &options.dedup(true)).unwrap();
        writer.add_file(Entry::file("data"), &content[..]).unwrap();
        let mut bytes = writer.finish().unwrap();
        // This reaches each segment that holds more than a few KiB.
        for part in content.chunks(MIB / 2) {
            let at = memchr::memmem::find(&bytes, &part[5000..5032]).unwrap();
            bytes[at..at + 32].fill(0);
        }
        let base = Base::open(Archive::from_source(bytes).unwrap(), &mut ()).unwrap();
        let found = |share| damaged_within(&base, share, Threads::unaccounted(1)).unwrap().len();
        assert_eq!(found(0), 0);
        assert!(found(2 * MIB as u64) >= 4);
    }
}
