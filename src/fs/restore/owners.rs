//! Whose files restored ones become.

use std::sync::{Mutex, PoisonError};

use super::Extract;
use crate::entry::Entry;
use crate::os;
use crate::os::OwnerNumbers;

enum Policy {
    Leave,
    /// Not root: only a file that was this user's gets its group, if that is one of these.
    OwnGroups(Vec<u32>),
    Restore,
}

pub(super) struct Owners {
    policy: Policy,
    pub(super) own_uid: u32,
    /// Nothing if names are ignored.
    numbers: Option<Mutex<OwnerNumbers>>,
}

impl Owners {
    pub(super) fn new(options: &Extract) -> Self {
        let policy = if options.leaves_owners {
            Policy::Leave
        } else if os::is_root() {
            Policy::Restore
        } else {
            Policy::OwnGroups(os::own_groups())
        };
        let numbers = (!options.ignores_owner_names).then(Mutex::default);
        Self { policy, own_uid: os::own_ids().0, numbers }
    }

    pub(super) fn are_restored(&self) -> bool {
        matches!(self.policy, Policy::Restore)
    }

    /// The user and group to give `entry`, if any.
    pub(super) fn of(&self, entry: &Entry) -> Option<(u32, u32)> {
        let owner = entry.owner().filter(|_| !matches!(self.policy, Policy::Leave))?;
        let (uid, gid) = self.numbers.as_ref().map_or((owner.uid, owner.gid), |numbers| {
            numbers.lock().unwrap_or_else(PoisonError::into_inner).get(owner)
        });
        match &self.policy {
            Policy::OwnGroups(groups) if uid != self.own_uid || !groups.contains(&gid) => None,
            _ => Some((uid, gid)),
        }
    }
}
