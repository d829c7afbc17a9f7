//! Walking, packing, restoring and comparing trees: the only code that knows the system.

pub(crate) mod cleanup;
mod cursor;
pub(crate) mod diff;
pub(crate) mod output;
pub(crate) mod pack;
pub(crate) mod restore;
mod staged;
pub(crate) mod status;
mod sys;
pub(crate) mod walk;
mod walk_roots;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The threads to use, but no more than the limit on open files can supply.
fn thread_count(wanted: usize) -> usize {
    /// A worker's own descriptors, and those of the large files queued for it.
    const PER_THREAD: u64 = 8;
    const RESERVED: u64 = 16;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    let most = limit.map_or(u64::MAX, |limit| limit.saturating_sub(RESERVED) / PER_THREAD);
    (crate::base::pool::thread_count(wanted) as u64).min(most.max(1)) as usize
}
