//! Ending cleanly on Ctrl-C, or when the console is closed.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use windows_sys::Win32::Foundation::{FALSE, STATUS_CONTROL_C_EXIT, TRUE};
use windows_sys::Win32::System::Console::{CTRL_LOGOFF_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::ExitProcess;
use windows_sys::core::BOOL;

static IS_SIGNALLED: AtomicBool = AtomicBool::new(false);
/// The handler takes no argument of ours, so it finds this here.
static BEFORE_EXIT: OnceLock<fn()> = OnceLock::new();

/// Makes a console's event clean up, call `before_exit` and end the process.
pub fn watch(before_exit: fn()) {
    BEFORE_EXIT.get_or_init(|| before_exit);
    // SAFETY: the handler has the right signature, and lives as long as the process.
    let _stay_fatal = unsafe { SetConsoleCtrlHandler(Some(on_event), TRUE) };
}

/// The system calls this on a thread of its own.
extern "system" fn on_event(event: u32) -> BOOL {
    // Only a service gets this one, and it goes on.
    if event == CTRL_LOGOFF_EVENT {
        return FALSE;
    }
    if IS_SIGNALLED.swap(true, SeqCst) {
        // The thread of the first event is still cleaning up.
        return TRUE;
    }
    crate::os::clean_up_before_exit();
    if let Some(before_exit) = BEFORE_EXIT.get() {
        before_exit();
    }
    // SAFETY: it takes only a number. A shell knows by this code that the command was interrupted.
    unsafe { ExitProcess(STATUS_CONTROL_C_EXIT as u32) }
}

/// After an event, waits for its thread to end the process.
pub fn yield_to_signal() {
    while IS_SIGNALLED.load(SeqCst) {
        std::thread::park();
    }
}
