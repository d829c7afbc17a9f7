//! What the command does when memory is short. The library's budget makes that rare.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use hfa::os::standard;
use indicatif::HumanBytes;

use crate::exit::ExitStatus;
use crate::message::{Label, print_message};

/// The system's allocator, but a refusal is an ordinary failure and not an abort.
struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

// SAFETY: every call goes to `System` unchanged, under the caller's own guarantees.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn or_exit(block: *mut u8) -> *mut u8 {
    if block.is_null() { exit_for_lack_of_memory() } else { block }
}

/// Prints the error, cleans up and exits. Nothing here allocates.
#[cold]
fn exit_for_lack_of_memory() -> ! {
    const MESSAGE: &[u8] = b"hfa: error: out of memory\n\
        hfa: hint: a lower level or --max-memory needs less; `ulimit -v` may set the limit\n";
    static IS_TOLD: AtomicBool = AtomicBool::new(false);
    if !IS_TOLD.swap(true, SeqCst) {
        let _nowhere_to_complain = standard::stderr().write_all(MESSAGE);
    }
    hfa::clean_up_before_exit();
    signal_hook::low_level::exit(ExitStatus::Failed as i32)
}

/// Warns if the process took more memory than `limit`. That can happen because one thread runs even
/// if it does not fit, since a backup is better than none.
pub fn warn_if_over(limit: u64) {
    if let Some(peak) = hfa::os::peak_memory().filter(|&peak| peak > limit) {
        let (peak, limit) = (HumanBytes(peak), HumanBytes(limit));
        print_message(Label::Warning, format_args!("this took {peak}, over --max-memory {limit}"));
    }
}
