//! Why a request failed, and whether and when to try it again.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::client::{Reply, header};
use super::number;

/// With pauses that double, this bridges an outage of about 20 seconds.
const RETRIES: u32 = 8;
/// Before any server has answered, a mistyped name is likelier than an outage.
const RETRIES_AT_FIRST: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(125);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(super) static HAS_HAD_A_REPLY: AtomicBool = AtomicBool::new(false);

/// A failure, in words that hold no URL and no secret.
///
/// It never keeps a socket's own error: above, EIO means a bad sector, an early end means damage,
/// and a broken pipe means that the reader of standard output has left.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub(super) kind: ErrorKind,
    pub(super) message: String,
    pub(super) status: Option<u16>,
    /// If another try may succeed, the least time to wait for it.
    pub(super) retry_after: Option<Duration>,
}

impl Fault {
    pub(super) fn lasting(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Other, message: message.into(), status: None, retry_after: None }
    }

    pub(super) fn passing(message: impl Into<String>) -> Self {
        Self { retry_after: Some(Duration::ZERO), ..Self::lasting(message) }
    }

    pub(super) fn broken_off() -> Self {
        Self::passing("the server broke off its reply")
    }

    pub(super) fn of_status(reply: &Reply) -> Self {
        let status = reply.status().as_u16();
        let reason = reply.status().canonical_reason().unwrap_or_default();
        let may_pass = matches!(status, 408 | 425 | 429 | 500 | 502..=504 | 520..=524);
        let seconds = header(reply, "retry-after").and_then(|it| it.parse().ok());
        Self {
            kind: match status {
                404 | 410 => ErrorKind::NotFound,
                401 | 403 => ErrorKind::PermissionDenied,
                _ => ErrorKind::Other,
            },
            message: format!("the server answered {status} {reason}").trim_end().into(),
            status: Some(status),
            retry_after: may_pass.then(|| Duration::from_secs(seconds.unwrap_or(0))),
        }
    }

    /// Adds to the message.
    pub(super) fn and(self, more: impl std::fmt::Display) -> Self {
        Self { message: format!("{}{more}", self.message), ..self }
    }

    fn of_tls(error: &rustls::Error) -> Self {
        match error {
            rustls::Error::InvalidCertificate(rustls::CertificateError::UnknownIssuer) => {
                Self::lasting(
                    "the server's certificate is from an unknown authority; \
                     name a private one in SSL_CERT_FILE",
                )
            }
            _ => Self::lasting(format!("TLS failed: {error}")),
        }
    }
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        match error {
            Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(tls) => Self::of_tls(tls),
                None if cause.kind() == ErrorKind::UnexpectedEof => Self::broken_off(),
                None => Self::passing(plain(&cause)),
            },
            Rustls(tls) => Self::of_tls(&tls),
            Timeout(_) => Self { kind: ErrorKind::TimedOut, ..Self::passing("timed out") },
            // These would repeat the URL.
            BadUri(_) | Http(_) => Self::lasting("the URL or a header is not valid"),
            Protocol(_) => Self::passing("the server's reply is not valid HTTP"),
            HostNotFound | ConnectionFailed | ConnectProxyFailed(_) => {
                Self::passing(error.to_string())
            }
            _ => Self::lasting(error.to_string()),
        }
    }
}

/// For an error from reading a reply.
impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        ureq::Error::from(error).into()
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::new(fault.kind, fault.message)
    }
}

/// The system's words for an error, without its number.
pub(super) fn plain(error: &io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().into()
}

/// The failures in a row of one transfer.
#[derive(Default)]
pub(super) struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Waits before the next try, or returns `fault` if there is to be none.
    pub(super) fn pause(&mut self, fault: Fault) -> Result<(), Fault> {
        let Some(least) = fault.retry_after else { return Err(fault) };
        let usual = if HAS_HAD_A_REPLY.load(Relaxed) { RETRIES } else { RETRIES_AT_FIRST };
        let retries = number("HFA_NETWORK_RETRIES", "a whole number", |_| true)?.unwrap_or(usual);
        if self.failures >= retries {
            let tries = format!(" (tried {} times)", u64::from(retries) + 1);
            return Err(if retries > 0 { fault.and(tries) } else { fault });
        }
        // By chance, so that requests that failed together do not come back together.
        let pause =
            (FIRST_PAUSE * (1 << self.failures.min(10))).mul_f32(0.5 + fastrand::f32() / 2.0);
        std::thread::sleep(pause.max(least).min(LONGEST_PAUSE));
        self.failures += 1;
        Ok(())
    }
}

/// Calls `attempt` until it succeeds, or fails for good.
pub(super) fn retry<T>(mut attempt: impl FnMut() -> Result<T, Fault>) -> Result<T, Fault> {
    let mut backoff = Backoff::default();
    loop {
        match attempt() {
            Ok(value) => return Ok(value),
            Err(fault) => backoff.pause(fault)?,
        }
    }
}
