//! Users and groups: who this process is, and the names of others.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use rustix::process;

/// The user and the group whose rights this process has.
pub(crate) fn own_ids() -> (u32, u32) {
    (process::geteuid().as_raw(), process::getegid().as_raw())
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

pub(in crate::os) fn user_name(uid: u32) -> Option<Vec<u8>> {
    uzers::get_user_by_uid(uid).map(|user| user.name().as_bytes().to_vec())
}

pub(in crate::os) fn group_name(gid: u32) -> Option<Vec<u8>> {
    uzers::get_group_by_gid(gid).map(|group| group.name().as_bytes().to_vec())
}
