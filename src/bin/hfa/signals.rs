//! Ending cleanly on a signal.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

/// Set by the handler itself, so it is true before the watching thread has woken.
static IS_SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn watch() {
    // With a handler, passing the file size limit is a write error like any other.
    let _stays_fatal = signal_hook::flag::register(SIGXFSZ, Arc::default());
    let (ready, is_ready) = std::sync::mpsc::channel::<()>();
    // Without a thread to act on them, the signals must keep their default effect.
    let _stay_fatal = std::thread::Builder::new().spawn(move || {
        let hangup = (!is_under_nohup()).then_some(SIGHUP);
        let watched = [SIGINT, SIGTERM, SIGQUIT].into_iter().chain(hangup);
        let Ok(mut signals) = Signals::new(watched.clone()) else { return };
        for signal in watched {
            let _thread_still_acts = signal_hook::flag::register(signal, Arc::clone(&IS_SIGNALLED));
        }
        drop(ready);
        if let Some(signal) = signals.forever().next() {
            hfa::clean_up_before_exit();
            crate::console::clear_progress();
            signal_hook::low_level::exit(128 + signal);
        }
    });
    let _always_hung_up = is_ready.recv();
}

/// After a signal, waits for the watching thread to end the process.
pub fn yield_to_signal() {
    while IS_SIGNALLED.load(SeqCst) {
        std::thread::park();
    }
}

/// Ctrl-C also ends the program that feeds a pipe, and that must not pass for the end of its data.
pub struct Interruptible<R>(pub R);

impl<R: Read> Read for Interruptible<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.read(buffer);
        yield_to_signal();
        outcome
    }
}

#[allow(unsafe_code)]
fn is_under_nohup() -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(SIGHUP, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}
