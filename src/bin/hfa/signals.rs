//! Ending cleanly on a signal.

use std::sync::Arc;

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

pub fn watch() {
    // With a handler, passing the file size limit is a write error like any other.
    let _stays_fatal = signal_hook::flag::register(SIGXFSZ, Arc::default());
    let (ready, is_ready) = std::sync::mpsc::channel::<()>();
    // Without a thread to act on them, the signals must keep their default effect.
    let _stay_fatal = std::thread::Builder::new().spawn(move || {
        let hangup = (!is_under_nohup()).then_some(SIGHUP);
        let signals = Signals::new([SIGINT, SIGTERM, SIGQUIT].into_iter().chain(hangup));
        drop(ready);
        if let Some(signal) = signals.ok().and_then(|mut signals| signals.forever().next()) {
            hfa::clean_up_before_exit();
            signal_hook::low_level::exit(128 + signal);
        }
    });
    let _always_hung_up = is_ready.recv();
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
