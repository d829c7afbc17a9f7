//! Copying from a mapped window of a file that may be cut short at any moment.
//!
//! Touching a page beyond the new end, or on a bad disk block, raises SIGBUS. The handler puts
//! zeros in place of the window, so that the copy can finish, and marks it as failed.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

use memmap2::MmapOptions;

/// A multiple of every page size.
const ALIGNMENT: u64 = 64 << 10;

thread_local! {
    /// The address and length of the window being copied. A fault clears it.
    static GUARDED: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// The handler that was there before ours, once ours is in place.
static PREVIOUS: OnceLock<Option<libc::sigaction>> = OnceLock::new();

/// Installs the handler, once. Says whether mapping is safe on this thread and those it starts.
pub(crate) fn install_guard() -> bool {
    let install = || {
        // SAFETY: zeros are a valid `sigaction`, and the handler has the SA_SIGINFO signature.
        unsafe {
            let (mut ours, mut previous): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
            ours.sa_sigaction = on_bus_error as *const () as usize;
            ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            (libc::sigaction(libc::SIGBUS, &ours, &mut previous) == 0).then_some(previous)
        }
    };
    PREVIOUS.get_or_init(install).is_some() && !is_bus_error_blocked()
}

/// A fault kills a thread that blocks the signal, whatever the handler.
fn is_bus_error_blocked() -> bool {
    // SAFETY: zeros are a valid set, and with no new set the call only reads.
    unsafe {
        let mut blocked: libc::sigset_t = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut blocked) != 0
            || libc::sigismember(&blocked, libc::SIGBUS) != 0
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let (start, len) = GUARDED.replace((0, 0));
    // SAFETY: the kernel passes a valid `info`. The window is this thread's own mapping, which
    // only `copy` reads, so replacing it harms nothing. These calls take no locks.
    unsafe {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
        let is_ours = (*info).si_addr().addr().wrapping_sub(start) < len;
        if is_ours
            && libc::mmap(start as *mut c_void, len, libc::PROT_READ, flags, -1, 0)
                != libc::MAP_FAILED
        {
            return;
        }
        // Someone else's fault goes to whoever would have had it.
        match PREVIOUS.get() {
            Some(Some(previous)) => drop(libc::sigaction(signal, previous, std::ptr::null_mut())),
            _ => drop(libc::signal(signal, libc::SIG_DFL)),
        }
        libc::raise(signal);
    }
}

/// Fills `out` from `offset`, after [`install_guard`]. Says whether the file had all of it.
pub(crate) fn copy(file: &File, offset: u64, out: &mut [u8]) -> bool {
    // Some files that cannot be read can be mapped, such as a device's registers under /sys.
    if !file.read_at(&mut [0], offset).is_ok_and(|count| count == 1) {
        return false;
    }
    let lead = (offset % ALIGNMENT) as usize;
    let mut options = MmapOptions::new();
    // With `populate`, Linux would try a bad disk block for ever. A fault gives up, by SIGBUS.
    options.offset(offset - lead as u64).len(lead + out.len());
    let Ok(window) = options.map_raw_read_only(file) else { return false };
    GUARDED.set((window.as_ptr().addr(), window.len()));
    compiler_fence(SeqCst);
    // SAFETY: the window has `lead + out.len()` bytes. It is read through a raw pointer alone,
    // once, as another process may be writing to it.
    unsafe {
        std::ptr::copy_nonoverlapping(window.as_ptr().add(lead), out.as_mut_ptr(), out.len())
    };
    compiler_fence(SeqCst);
    let had_no_fault = GUARDED.replace((0, 0)).1 != 0;
    // A cut within the last page raises nothing: its rest just reads as zeros.
    had_no_fault && file.metadata().is_ok_and(|now| now.len() >= offset + out.len() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_past_the_end_fails_without_killing_the_process() {
        let mut file = tempfile::tempfile().unwrap();
        std::io::Write::write_all(&mut file, &[7; 100_000]).unwrap();
        assert!(install_guard());
        let mut out = vec![0; 30_000];
        assert!(copy(&file, 70_000, &mut out) && out == [7; 30_000]);
        assert!(!copy(&file, 70_001, &mut out));
        assert!(!copy(&file, 70_000, &mut vec![0; 1 << 20]));
        assert!(copy(&file, 0, &mut out));
    }
}
