//! Walking, packing, restoring and comparing trees: the only code that knows the system.

pub(crate) mod cleanup;
mod cursor;
pub(crate) mod diff;
mod latency;
pub(crate) mod manifest;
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

use crate::base::memory::{MIB, Needs};
use crate::write::options::WriteOptions;

fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// A worker's own descriptors, and those of the large files queued for it.
const DESCRIPTORS_PER_THREAD: usize = 8;

/// The threads to use, but no more than the limit on open files can supply.
fn thread_count(wanted: usize) -> usize {
    crate::base::pool::thread_count(wanted)
        .min((spare_descriptors() / DESCRIPTORS_PER_THREAD).max(1))
}

/// How many helpers may wait for slow storage, both in the walk and for the workers of a pack.
/// Whoever asks for one thread gets one.
fn helper_count(options: &WriteOptions) -> usize {
    /// At 2 ms a request, these come near to keeping a core busy.
    const MOST: usize = 48;
    /// A folder and a file for the workers, and a folder that is being listed, twice.
    const DESCRIPTORS: usize = 5 + walk::FOLDERS_PER_HELPER;
    /// Half of what is spare may be the caller's.
    const SHARE: usize = 2;
    let taken = thread_count(options.threads) * DESCRIPTORS_PER_THREAD;
    let by_descriptors = spare_descriptors().saturating_sub(taken) / SHARE / DESCRIPTORS;
    let needs = Needs { shared: 16 * MIB, per_thread: MIB };
    let count = options.memory.threads(MOST, needs).min(by_descriptors);
    if options.threads == 1 || count == 1 { 0 } else { count }
}

fn spare_descriptors() -> usize {
    const RESERVED: usize = 16;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.and_then(|it| usize::try_from(it).ok()).unwrap_or(usize::MAX).saturating_sub(RESERVED)
}
