//! How much memory and how many open files the system allows this process.

use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

use super::errno::check;

/// How many files may be open at once. The system allows millions, and hfa has no use for more.
pub(crate) fn spare_descriptors() -> usize {
    4096
}

/// All threads share one heap here anyway.
pub fn share_one_heap_if_limited() {}

/// The most memory that this process has used so far, if the system tells.
pub fn peak_memory() -> Option<u64> {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: the pointer is to `size` bytes, and outlives the call.
    check(unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &mut counters, size) }).ok()?;
    Some(counters.PeakWorkingSetSize as u64)
}

/// Addresses that are not touched cost nothing.
pub(crate) fn address_limit() -> Option<u64> {
    None
}

/// Half of the RAM, since a backup is never a host's main job.
pub(crate) fn spare_memory() -> u64 {
    let size = size_of::<MEMORYSTATUSEX>() as u32;
    let mut memory = MEMORYSTATUSEX { dwLength: size, ..Default::default() };
    // SAFETY: the pointer is to a structure that has its own size, and outlives the call.
    let outcome = check(unsafe { GlobalMemoryStatusEx(&mut memory) });
    outcome.map_or(u64::MAX, |()| memory.ullTotalPhys / 2)
}
