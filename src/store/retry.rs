//! Why a request failed, and whether and when to try it again.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{error, fmt};

use super::settings::{number, variable};
use crate::base::cancel::{self, Cancelled};
use crate::error::describe;

/// How often a request is retried. With pauses that double, this bridges an outage of about 20 s.
const RETRIES: u32 = 8;
/// The retries until any server has answered, when a mistyped name is likelier than an outage.
const RETRIES_AT_FIRST: u32 = 3;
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
        }
    }

    /// A fault that may be gone at the next try.
    pub(super) fn transient(message: impl Into<String>) -> Self {
        Self { retry_after: Some(Duration::ZERO), ..Self::permanent(message) }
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
}

impl Retrier {
    /// Notes that a server has answered, so that later failures look more like an outage.
    pub(super) fn note_reply(&self) {
        self.has_had_a_reply.store(true, Relaxed);
    }

    /// Calls `attempt` until it succeeds or fails for good. The fault that it returns is permanent.
    pub(super) fn retry<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let mut failures = 0;
        loop {
            let fault = match attempt() {
                Err(fault) => fault,
                success => return success.inspect(|_| self.note_reply()),
            };
            let Some(least_pause) = fault.retry_after else { return Err(fault) };
            if failures >= self.most_retries()? {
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

    fn most_retries(&self) -> Result<u32, Fault> {
        const NAME: &str = "HFA_NETWORK_RETRIES";
        let usual = if self.has_had_a_reply.load(Relaxed) { RETRIES } else { RETRIES_AT_FIRST };
        let chosen = number(NAME, variable(NAME), "a whole number", |_| true);
        Ok(chosen.map_err(Fault::permanent)?.unwrap_or(usual))
    }
}
