//! Whose files restored ones become.

use std::sync::{Mutex, PoisonError};

use rustix::process;

use super::Extract;
use crate::entry::Entry;
use crate::fs::status::OwnerNumbers;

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
        let policy = match process::geteuid().is_root() {
            _ if options.leaves_owners => Policy::Leave,
            true => Policy::Restore,
            false => {
                // Groups that cannot be learned are left alone, as all others are.
                let groups = process::getgroups().into_iter().flatten().chain([process::getegid()]);
                Policy::OwnGroups(groups.map(|group| group.as_raw()).collect())
            }
        };
        let numbers = (!options.ignores_owner_names).then(Mutex::default);
        Self { policy, own_uid: process::geteuid().as_raw(), numbers }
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
