//! Whose files restored ones become.

use std::sync::Mutex;

use super::Extract;
use crate::base::cache::lock;
use crate::entry::Entry;
use crate::os::{self, OwnerNumbers};

/// How much of an entry's ownership is restored.
enum Policy {
    Leave,
    /// For users other than root: a file that was this user's gets its group, if it is one of
    /// these.
    OwnGroups(Vec<u32>),
    Restore,
}

/// Decides which user and group each restored entry gets.
pub(super) struct Owners {
    policy: Policy,
    pub(super) own_uid: u32,
    /// Looks up the local ids of owners' names. `None` if names are ignored.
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
        let (uid, gid) = self
            .numbers
            .as_ref()
            .map_or((owner.uid, owner.gid), |numbers| lock(numbers).get(owner));
        match &self.policy {
            Policy::OwnGroups(groups) if uid != self.own_uid || !groups.contains(&gid) => None,
            _ => Some((uid, gid)),
        }
    }
}
