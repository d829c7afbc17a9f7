//! Users and groups: who this process is, and the names of owners.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use rustix::process;

use crate::entry::Owner;

/// The user and the group whose rights this process has.
pub(crate) fn own_ids() -> (u32, u32) {
    (process::geteuid().as_raw(), process::getegid().as_raw())
}

/// The user and the group of this process, with their names.
pub fn own_owner() -> Owner {
    Owner::clone(&OwnerNames::default().get(own_ids()))
}

pub(crate) fn is_root() -> bool {
    process::geteuid().is_root()
}

/// Whether no extended attribute is hidden from this process. On Linux that takes `CAP_SYS_ADMIN`,
/// outside any user namespace.
pub(crate) fn sees_all_xattrs() -> bool {
    const SYS_ADMIN: u64 = 1 << 21;
    // Where these cannot be read the answer is no, which costs the next pack only time.
    let read = |name| std::fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
    let has_right = |line: &str| {
        let set = line.strip_prefix("CapEff:").map(|set| u64::from_str_radix(set.trim(), 16));
        matches!(set, Some(Ok(set)) if set & SYS_ADMIN != 0)
    };
    is_root()
        && read("status").lines().any(has_right)
        && read("uid_map").split_whitespace().eq(["0", "0", "4294967295"])
}

/// The groups that this process is in, as far as the system tells.
pub(crate) fn own_groups() -> Vec<u32> {
    let groups = process::getgroups().into_iter().flatten().chain([process::getegid()]);
    groups.map(|group| group.as_raw()).collect()
}

pub(crate) fn host_name() -> Vec<u8> {
    rustix::system::uname().nodename().to_bytes().into()
}

pub(crate) fn user_id(name: &[u8]) -> Option<u32> {
    uzers::get_user_by_name(OsStr::from_bytes(name)).map(|user| user.uid())
}

pub(crate) fn group_id(name: &[u8]) -> Option<u32> {
    uzers::get_group_by_name(OsStr::from_bytes(name)).map(|group| group.gid())
}

/// Looks up the names of a user id and a group id, asking the system once for each pair.
#[derive(Default)]
pub(crate) struct OwnerNames(HashMap<(u32, u32), Arc<Owner>>);

impl OwnerNames {
    pub(crate) fn get(&mut self, (uid, gid): (u32, u32)) -> Arc<Owner> {
        let look_up = || {
            let user = uzers::get_user_by_uid(uid).map(|user| user.name().as_bytes().to_vec());
            let group = uzers::get_group_by_gid(gid).map(|group| group.name().as_bytes().to_vec());
            Arc::new(
                Owner::new(uid, gid)
                    .with_names(user.unwrap_or_default(), group.unwrap_or_default()),
            )
        };
        Arc::clone(self.0.entry((uid, gid)).or_insert_with(look_up))
    }
}

/// Looks up this system's ids for an owner's names. An unknown name keeps its stored id.
#[derive(Default)]
pub(crate) struct OwnerNumbers(HashMap<Owner, (u32, u32)>);

impl OwnerNumbers {
    pub(crate) fn get(&mut self, owner: &Owner) -> (u32, u32) {
        if let Some(&numbers) = self.0.get(owner) {
            return numbers;
        }
        let uid = owner.user().and_then(user_id).unwrap_or(owner.uid);
        let numbers = (uid, owner.group().and_then(group_id).unwrap_or(owner.gid));
        self.0.insert(owner.clone(), numbers);
        numbers
    }
}
