//! Sending one request: connections, time limits, proxies and certificates.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ureq::http::{self, Uri};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector, TcpConnector};
use ureq::{Agent, ProxyProtocol, SendBody};
use url::Url;

use super::proxy::{self, proxy_for};
use super::socket::SocketConnector;
use super::tls::{self, TlsConnector};
use crate::base::cache::lock;
use crate::error::describe;
use crate::store::prefetch::MOST_REQUESTS;
use crate::store::rate::RateLimit;
use crate::store::retry::{Fault, Retrier};
use crate::store::settings::{SLOW_FACTOR, network_timeout};

/// Under a rate limit, connections take turns with this many bytes, so that none falls silent.
const SMALL_BUFFER: usize = 16 << 10;

/// A reply whose body is still to be read.
pub(in crate::store) type Reply = http::Response<ureq::Body>;
/// The headers of a request, as pairs of a lower-case name and a value.
pub(in crate::store) type Headers<'a> = &'a [(&'a str, &'a str)];

/// A file on a server.
pub(in crate::store) trait Resource: Send + Sync {
    /// Tries once to GET it. Any status but success is a fault.
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault>;
}

/// The connections of one run.
pub(in crate::store) struct Client {
    agents: Mutex<BTreeMap<ConnectionKey, Agent>>,
    pub(in crate::store) retrier: Arc<Retrier>,
    rate: Arc<RateLimit>,
}

/// One request.
pub(in crate::store) struct Request<'a> {
    pub(in crate::store) method: &'a str,
    pub(in crate::store) url: &'a Url,
    pub(in crate::store) headers: Headers<'a>,
    /// The length of the body and a reader of its bytes, if there is a body.
    pub(in crate::store) body: Option<(u64, &'a mut dyn Read)>,
    /// A file of certificates to trust besides the system's.
    pub(in crate::store) ca_bundle: Option<&'a str>,
    /// Whether the server may be silent for [`SLOW_FACTOR`] times as long as usual.
    pub(in crate::store) is_slow: bool,
}

impl<'a> Request<'a> {
    pub(in crate::store) fn get(url: &'a Url, headers: Headers<'a>) -> Self {
        Self { method: "GET", url, headers, body: None, ca_bundle: None, is_slow: false }
    }
}

impl Client {
    pub(in crate::store) fn new(retrier: Arc<Retrier>, rate: Arc<RateLimit>) -> Self {
        Self { agents: Mutex::default(), retrier, rate }
    }

    /// Sends `request` once. It returns a reply of any status, and follows no redirect.
    pub(in crate::store) fn send(&self, request: Request<'_>) -> Result<Reply, Fault> {
        let Request { method, url, headers, body, ca_bundle, is_slow } = request;
        let uri: Uri = url.as_str().parse().map_err(|_| invalid_url())?;
        let agent = self.agent(ConnectionKey {
            proxy: proxy_for(url),
            is_slow,
            is_secure: url.scheme() == "https",
            ca_bundle: ca_bundle.map(String::from),
        })?;
        let (mut builder, start) =
            (http::Request::builder().method(method).uri(uri), Instant::now());
        for (name, value) in headers {
            builder = builder.header(*name, *value);
        }
        let reply = match body {
            Some((length, bytes)) => builder
                .header("content-length", length)
                .body(SendBody::from_reader(bytes))
                .map(|request| agent.run(request)),
            None => builder.body(()).map(|request| agent.run(request)),
        };
        let reply = reply.map_err(ureq::Error::from)??;
        self.retrier.note_reply();
        // The query and the other headers may hold secrets.
        let range =
            headers.iter().find(|(name, _)| *name == "range").map_or("", |(_, range)| range);
        log::debug!(
            "{method} {}{} {range}: {} after {:.0?}",
            url.host_str().unwrap_or_default(),
            url.path(),
            reply.status(),
            start.elapsed()
        );
        Ok(reply)
    }

    fn agent(&self, key: ConnectionKey) -> Result<Agent, Fault> {
        let mut agents = lock(&self.agents);
        if let Some(agent) = agents.get(&key) {
            return Ok(agent.clone());
        }
        let agent = key.new_agent(&self.rate)?;
        Ok(agents.entry(key).or_insert(agent).clone())
    }
}

pub(in crate::store) fn broken_off() -> Fault {
    Fault::transient("the server broke off its reply")
}

/// The fault for a reply whose status is no success.
pub(in crate::store) fn status_fault(reply: &Reply) -> Fault {
    let status = reply.status().as_u16();
    let reason = reply.status().canonical_reason().unwrap_or_default();
    let is_transient = matches!(status, 408 | 425 | 429 | 500 | 502..=504 | 520..=524);
    let seconds = header(reply, "retry-after").and_then(|text| text.parse().ok());
    Fault {
        kind: match status {
            404 | 410 => ErrorKind::NotFound,
            401 | 403 => ErrorKind::PermissionDenied,
            _ => ErrorKind::Other,
        },
        message: format!("the server answered {status} {reason}").trim_end().into(),
        status: Some(status),
        retry_after: is_transient.then(|| Duration::from_secs(seconds.unwrap_or(0))),
        reason: None,
    }
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        match error {
            Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(error) => tls::fault(error),
                None if cause.kind() == ErrorKind::UnexpectedEof => broken_off(),
                None => Self::transient(describe(&cause)),
            },
            Rustls(error) => tls::fault(&error),
            Timeout(_) => Self { kind: ErrorKind::TimedOut, ..Self::transient("timed out") },
            // These would repeat the URL.
            BadUri(_) | Http(_) => Self::permanent("the URL or a header is not valid"),
            Protocol(_) => Self::transient("the server's reply is not valid HTTP"),
            HostNotFound | ConnectionFailed | ConnectProxyFailed(_) => {
                Self::transient(error.to_string())
            }
            _ => Self::permanent(error.to_string()),
        }
    }
}

/// Converts an error from reading a reply.
impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        ureq::Error::from(error).into()
    }
}

pub(in crate::store) fn invalid_url() -> Fault {
    Fault::permanent("the URL is not valid")
}

/// Parses an `http://` or `https://` URL.
pub(in crate::store) fn web_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

pub(in crate::store) fn header<'a>(reply: &'a Reply, name: &str) -> Option<&'a str> {
    reply.headers().get(name)?.to_str().ok()
}

/// The body of a reply that is a short document.
pub(in crate::store) fn text(reply: Reply) -> Result<String, Fault> {
    /// A page of a listing has 1,000 keys of up to 3 KiB.
    const LONGEST: u64 = 8 << 20;
    let bytes = reply.into_body().into_with_config().limit(LONGEST).read_to_vec()?;
    // One odd name must not cost a whole listing, and ureq forgives it only in `text/*`.
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// What requests must have in common to share connections.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ConnectionKey {
    proxy: Option<String>,
    is_secure: bool,
    is_slow: bool,
    ca_bundle: Option<String>,
}

impl ConnectionKey {
    fn new_agent(&self, rate: &Arc<RateLimit>) -> Result<Agent, Fault> {
        let timeout = network_timeout().map_err(Fault::permanent)?;
        let proxy = self.proxy.as_deref().map(proxy::parse).transpose()?;
        let needs_tls = self.is_secure
            || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);
        let tls = if needs_tls {
            TlsConnector::trusting(self.ca_bundle.as_deref())?
        } else {
            TlsConnector::default()
        };
        let mut config = Agent::config_builder()
            .user_agent(concat!("hfa/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(MOST_REQUESTS)
            .max_idle_connections_per_host(MOST_REQUESTS)
            .timeout_resolve(Some(timeout))
            .timeout_connect(Some(timeout))
            .timeout_per_read(Some(if self.is_slow { timeout * SLOW_FACTOR } else { timeout }))
            .timeout_per_write(Some(timeout))
            .proxy(proxy);
        if rate.is_set() {
            config = config.input_buffer_size(SMALL_BUFFER).output_buffer_size(SMALL_BUFFER);
        }
        let connector = ConnectProxyConnector::default()
            .chain(TcpConnector::default())
            .chain(SocketConnector(Arc::clone(rate)))
            .chain(tls);
        Ok(Agent::with_parts(config.build(), connector, DefaultResolver::default()))
    }
}
