//! Whether a file whose stamp is as in the base is certain to be unchanged.
//!
//! It is not if its file system makes up the change time. Nor is it if the base was packed from a
//! snapshot, and the file was written both just before and just after that, in one tick of the
//! clock. The time of the snapshot is not known, but it came after every change that it holds. So
//! only the files within a tick of the last such change are in doubt.

use std::collections::{BTreeMap, btree_map};

use crate::dedup::base::Base;
use crate::entry::{EntryKind, Timestamp};
use crate::fs::walk::FoundEntry;
use crate::name;

/// The longest ticks: where times are in whole seconds, and where they come from the kernel's timer.
const COARSE_TICK_SECONDS: i64 = 2;
const FINE_TICK_NANOSECONDS: u32 = 20_000_000;

/// Judges the stamps of the files that a walk finds.
pub(super) struct StampJudge {
    base: Base,
    devices: BTreeMap<u64, Device>,
}

/// What is known of one file system.
struct Device {
    change_times: ChangeTimes,
    may_be_snapshot: bool,
    /// The stored name of the outermost folder on it that the walk is in.
    top: Vec<u8>,
    /// The last change beneath `top` that the base has.
    last_change: Timestamp,
}

/// Whether a file system's change times follow every write.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ChangeTimes {
    Real,
    /// They may be copies of the modification times, until one is seen that is later.
    Unproved,
    Proved,
    MadeUp,
}

impl StampJudge {
    pub(super) fn new(base: Base) -> Self {
        Self { base, devices: BTreeMap::new() }
    }

    /// Whether an unchanged stamp proves that `found` is unchanged. Call it for every entry.
    pub(super) fn trusts(&mut self, found: &FoundEntry<'_>) -> bool {
        let is_judged = matches!(found.kind, EntryKind::File | EntryKind::Dir);
        let Some(listing) = self.base.listing().filter(|_| is_judged) else { return false };
        let (ctime, mtime) = (found.status.ctime, found.status.mtime);
        let folder =
            if found.kind == EntryKind::Dir { &found.path[..] } else { name::split(&found.path).0 };
        let id = found.status.id.0;
        if let btree_map::Entry::Vacant(unknown) = self.devices.entry(id) {
            // A folder that is not entered may be a dead mount, and tells nothing that is needed.
            let is_shut = found.kind == EntryKind::Dir && !found.is_entered();
            // After an error the file is read, which reports whatever is wrong with it.
            let Some(Ok(file_system)) = (!is_shut).then(|| found.node.file_system()) else {
                return false;
            };
            log::debug!("{} is on {file_system:?}", name::escape(folder));
            let change_times = match (file_system.lacks_ctime, file_system.may_lack_ctime) {
                (true, _) => ChangeTimes::MadeUp,
                (_, true) => ChangeTimes::Unproved,
                _ => ChangeTimes::Real,
            };
            let (top, last_change) = (folder.to_vec(), listing.last_change_in(folder));
            let may_be_snapshot = file_system.may_be_snapshot;
            unknown.insert(Device { change_times, may_be_snapshot, top, last_change });
        }
        let device = self.devices.get_mut(&id).expect("it was just added");
        if !name::is_within(folder, &device.top) {
            (device.top, device.last_change) = (folder.to_vec(), listing.last_change_in(folder));
        }
        found.kind == EntryKind::File
            && device.has_real_ctime(ctime, mtime)
            && !device.may_share_a_tick_with_a_snapshot(ctime)
    }
}

impl Device {
    fn has_real_ctime(&mut self, ctime: Timestamp, mtime: Timestamp) -> bool {
        if self.change_times == ChangeTimes::Unproved && ctime > mtime {
            self.change_times = ChangeTimes::Proved;
        }
        match self.change_times {
            ChangeTimes::Real => true,
            // One that is before the last write is more likely the time of the file's birth.
            ChangeTimes::Proved => ctime >= mtime,
            ChangeTimes::Unproved | ChangeTimes::MadeUp => false,
        }
    }

    fn may_share_a_tick_with_a_snapshot(&self, ctime: Timestamp) -> bool {
        let (seconds, nanoseconds) = (ctime.seconds(), ctime.nanoseconds());
        let is_coarse = nanoseconds == 0;
        let next_tick = if is_coarse {
            Timestamp::new(seconds.saturating_add(COARSE_TICK_SECONDS), 0)
        } else {
            Timestamp::new(seconds, nanoseconds + FINE_TICK_NANOSECONDS)
        };
        (is_coarse || self.may_be_snapshot) && next_tick > self.last_change
    }
}
