//! Why a request failed, and whether and when to try it again.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{error, fmt};

use super::settings::{number, variable};
use crate::base::cancel::{self, Cancelled};
use crate::error::{Reason, describe};

/// How often a request is retried. With pauses that double, this bridges an outage of about 20 s.
const RETRIES: u32 = 8;
/// The retries until any server has answered, when a mistyped name is likelier than an outage.
const RETRIES_AT_FIRST: u32 = 3;
/// How long a request is tried once an upload has begun, since its failure would waste all that was
/// sent. A router takes minutes to restart.
const LONGEST_OUTAGE: Duration = Duration::from_mins(6);
const FIRST_PAUSE: Duration = Duration::from_millis(125);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The failure of a request, in words that hold no URL and no secret.
///
/// It never keeps a socket's own error. To the callers, EIO means a bad sector, an early end means
/// damage, and a broken pipe means that the reader of standard output has left.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub(super) kind: ErrorKind,
    pub(super) message: String,
    /// The HTTP status, if a server gave one.
    #[cfg(feature = "network")]
    pub(super) status: Option<u16>,
    /// If another try may succeed, the least time to wait for it.
    pub(super) retry_after: Option<Duration>,
    /// The finer cause, if it is one that callers act on.
    pub(super) reason: Option<Reason>,
}

impl Fault {
    /// A fault that another try would meet again.
    pub(super) fn permanent(message: impl Into<String>) -> Self {
        Self {
            kind: ErrorKind::Other,
            message: message.into(),
            #[cfg(feature = "network")]
            status: None,
            retry_after: None,
            reason: None,
        }
    }

    /// A fault that may be gone at the next try.
    pub(super) fn transient(message: impl Into<String>) -> Self {
        Self { retry_after: Some(Duration::ZERO), ..Self::permanent(message) }
    }

    /// The fault for a name that is taken.
    #[cfg(feature = "network")]
    pub(super) fn already_exists() -> Self {
        Self { kind: ErrorKind::AlreadyExists, ..Self::permanent("already exists") }
    }

    #[cfg(feature = "network")]
    pub(super) fn is_transient(&self) -> bool {
        self.retry_after.is_some()
    }

    /// Converts a store's error. A lost connection, a timeout or an interruption is transient.
    pub(super) fn of_store(error: io::Error) -> Self {
        use ErrorKind::*;
        error.downcast().unwrap_or_else(|error| match error.kind() {
            TimedOut | ConnectionRefused | ConnectionReset | ConnectionAborted | NotConnected
            | BrokenPipe | HostUnreachable | NetworkUnreachable | NetworkDown | UnexpectedEof
            | Interrupted => Self::transient(describe(&error)),
            kind => Self { kind, ..Self::permanent(describe(&error)) },
        })
    }

    /// Appends to the message.
    pub(super) fn and(self, more: impl fmt::Display) -> Self {
        Self { message: format!("{}{more}", self.message), ..self }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl error::Error for Fault {}

impl From<Cancelled> for Fault {
    fn from(_: Cancelled) -> Self {
        Self::permanent("cancelled")
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::new(fault.kind, fault)
    }
}

/// Decides how long the requests of one run are tried.
#[derive(Default)]
pub(super) struct Retrier {
    has_had_a_reply: AtomicBool,
    has_begun_an_upload: AtomicBool,
}

impl Retrier {
    /// Notes that a server has answered, so that later failures look more like an outage.
    pub(super) fn note_reply(&self) {
        self.has_had_a_reply.store(true, Relaxed);
    }

    /// Notes that a server has taken the start of an upload, so that an outage is waited out.
    #[cfg(feature = "network")]
    pub(super) fn note_upload(&self) {
        self.has_begun_an_upload.store(true, Relaxed);
    }

    /// Calls `attempt` until it succeeds or fails for good. The fault that it returns is permanent.
    pub(super) fn retry<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let (mut failures, mut first_failure) = (0, None);
        loop {
            let fault = match attempt() {
                Err(fault) => fault,
                success => return success.inspect(|_| self.note_reply()),
            };
            let Some(least_pause) = fault.retry_after else { return Err(fault) };
            let outage = first_failure.get_or_insert_with(Instant::now).elapsed();
            if self.gives_up(failures, outage)? {
                let fault = Fault { retry_after: None, ..fault };
                return Err(if failures > 0 {
                    fault.and(format!(" (tried {} times)", u64::from(failures) + 1))
                } else {
                    fault
                });
            }
            // The pause is partly random, so that requests that failed together spread out.
            let pause =
                (FIRST_PAUSE * (1 << failures.min(10))).mul_f32(0.5 + fastrand::f32() / 2.0);
            let pause = pause.max(least_pause).min(LONGEST_PAUSE);
            log::debug!("{fault}; trying again in {pause:.1?}");
            cancel::sleep(pause)?;
            failures += 1;
        }
    }

    /// Whether to give up a request that has had `retries`, over the time `outage`.
    fn gives_up(&self, retries: u32, outage: Duration) -> Result<bool, Fault> {
        const NAME: &str = "HFA_NETWORK_RETRIES";
        let usual = if self.has_had_a_reply.load(Relaxed) { RETRIES } else { RETRIES_AT_FIRST };
        let chosen = number(NAME, variable(NAME), "a whole number", |_| true);
        Ok(match chosen.map_err(Fault::permanent)? {
            Some(most) => retries >= most,
            None if self.has_begun_an_upload.load(Relaxed) => {
                retries >= RETRIES && outage >= LONGEST_OUTAGE
            }
            None => retries >= usual,
        })
    }
}

#[cfg(all(test, feature = "network"))]
mod tests {
    use super::*;

    #[test]
    fn only_an_upload_waits_out_five_minutes() {
        let (retrier, minute) = (Retrier::default(), Duration::from_mins(1));
        retrier.note_reply();
        assert!(retrier.gives_up(RETRIES, minute).unwrap());
        retrier.note_upload();
        assert!(!retrier.gives_up(100, 5 * minute).unwrap());
        assert!(retrier.gives_up(100, 7 * minute).unwrap());
    }
}
