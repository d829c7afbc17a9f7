//! Ending cleanly on a signal, whatever signal state the caller handed down.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use rustix::process::{Resource, Rlimit, setrlimit};
use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;

/// Those that others send, and that end a process by default.
const ENDINGS: [c_int; 8] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU];

/// Set by the handler itself, so it is true before the watching thread has woken.
static IS_SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Makes a signal clean up, call `before_exit` and end the process. Call it before any other
/// thread starts.
pub fn watch(before_exit: fn()) {
    unblock_all();
    // While it is ignored, the system discards the exit status of a decompressor.
    restore_default(SIGCHLD);
    // With a handler, passing the file size limit is a write error like any other.
    let _stays_fatal = signal_hook::flag::register(SIGXFSZ, Arc::default());
    let (ready, is_ready) = std::sync::mpsc::channel::<()>();
    // Without a thread to act on them, the signals must keep their default effect.
    let _stay_fatal = std::thread::Builder::new().spawn(move || {
        // `nohup` and a shell's `&` ignore some on purpose.
        let watched = Vec::from_iter(ENDINGS.into_iter().filter(|&signal| !is_ignored(signal)));
        let Ok(mut signals) = Signals::new(&watched) else {
            return watched.into_iter().for_each(restore_default);
        };
        for signal in watched {
            let _thread_still_acts = signal_hook::flag::register(signal, Arc::clone(&IS_SIGNALLED));
        }
        drop(ready);
        if let Some(signal) = signals.forever().next() {
            crate::os::clean_up_before_exit();
            before_exit();
            die_of(signal);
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

/// A shell leaves its loop on Ctrl-C only if the command died of it. An exit code is not enough.
fn die_of(signal: c_int) -> ! {
    // A core file would hold keys, and the content of other people's files.
    let _can_always_be_lowered =
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    restore_default(signal);
    let _exits_otherwise = signal_hook::low_level::raise(signal);
    // A container's first process is immune to signals that it does not handle.
    signal_hook::low_level::exit(128 + signal)
}

fn restore_default(signal: c_int) {
    // SAFETY: the default action runs no code of ours.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

fn unblock_all() {
    // SAFETY: zeros are a valid set, and it outlives both calls.
    unsafe {
        let mut none: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut none);
        libc::pthread_sigmask(libc::SIG_SETMASK, &none, std::ptr::null_mut());
    }
}

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}
