//! Walking, packing, restoring and comparing trees.

pub(crate) mod diff;
mod latency;
pub(crate) mod pack;
pub(crate) mod restore;
pub(crate) mod walk;

use crate::base::memory::{self, MIB, Needs};
use crate::context::Context;
use crate::os::spare_descriptors;

/// A worker's own descriptors, and those of the large files queued for it.
const DESCRIPTORS_PER_THREAD: usize = 8;

/// The threads to use, but no more than the limit on open files can supply.
fn thread_count(wanted: usize) -> usize {
    memory::thread_count(wanted).min((spare_descriptors() / DESCRIPTORS_PER_THREAD).max(1))
}

/// Returns how many helper threads may wait for slow storage, if each holds `descriptors` open
/// files. A caller that asks for one thread gets no helpers.
fn helper_count(context: &Context, most: usize, descriptors: usize) -> usize {
    let taken = thread_count(context.threads) * DESCRIPTORS_PER_THREAD;
    // Half of what is spare may be the caller's.
    let by_descriptors = spare_descriptors().saturating_sub(taken) / 2 / descriptors;
    let by_memory = context.memory.threads(most, Needs { shared: 16 * MIB, per_thread: MIB }).count;
    let count = by_memory.min(by_descriptors);
    if context.threads == 1 || count == 1 { 0 } else { count }
}
