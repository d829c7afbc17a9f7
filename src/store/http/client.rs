//! Sending one request: connections, time limits, proxies and certificates.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ureq::http::{self, Uri};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Proxy, ProxyProtocol, SendBody};
use url::{Host, Url};

use crate::base::cache::lock;
use crate::error::describe;
use crate::store::prefetch::MOST_REQUESTS;
use crate::store::retry::{Fault, Retrier};
use crate::store::settings::{number, variable};

/// How long a server may be silent, in seconds.
const TIMEOUT: f64 = 30.0;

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
}

impl<'a> Request<'a> {
    pub(in crate::store) fn get(url: &'a Url, headers: Headers<'a>) -> Self {
        Self { method: "GET", url, headers, body: None, ca_bundle: None }
    }
}

impl Client {
    pub(in crate::store) fn new(retrier: Arc<Retrier>) -> Self {
        Self { agents: Mutex::default(), retrier }
    }

    /// Sends `request` once. It returns a reply of any status, and follows no redirect.
    pub(in crate::store) fn send(&self, request: Request<'_>) -> Result<Reply, Fault> {
        let Request { method, url, headers, body, ca_bundle } = request;
        let uri: Uri = url.as_str().parse().map_err(|_| invalid_url())?;
        let agent = self.agent(ConnectionKey {
            proxy: proxy_for(url, &uri),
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
        let agent = key.new_agent()?;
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
    }
}

fn tls_fault(error: &rustls::Error) -> Fault {
    Fault::permanent(match error {
        rustls::Error::InvalidCertificate(rustls::CertificateError::UnknownIssuer) => {
            "the server's certificate is from an unknown authority; \
             name a private one in SSL_CERT_FILE"
                .into()
        }
        _ => format!("TLS failed: {error}"),
    })
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        match error {
            Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(tls) => tls_fault(tls),
                None if cause.kind() == ErrorKind::UnexpectedEof => broken_off(),
                None => Self::transient(describe(&cause)),
            },
            Rustls(tls) => tls_fault(&tls),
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
    Ok(reply.into_body().into_with_config().limit(LONGEST).lossy_utf8(true).read_to_string()?)
}

/// The proxy that the environment names for `url`. Loopback addresses are always reached directly,
/// and so are link-local IPv4 addresses, where the metadata services are.
fn proxy_for(url: &Url, uri: &Uri) -> Option<String> {
    let is_local = match url.host()? {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback() || address.is_link_local(),
        Host::Ipv6(address) => address.is_loopback(),
    };
    if is_local || Proxy::try_from_env().is_some_and(|proxy| proxy.is_no_proxy(uri)) {
        return None;
    }
    // Not HTTP_PROXY: a CGI program gets that from whoever calls it.
    let own: &[_] =
        if url.scheme() == "https" { &["https_proxy", "HTTPS_PROXY"] } else { &["http_proxy"] };
    own.iter().chain(&["all_proxy", "ALL_PROXY"]).find_map(|name| variable(name))
}

/// What requests must have in common to share connections.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ConnectionKey {
    proxy: Option<String>,
    is_secure: bool,
    ca_bundle: Option<String>,
}

impl ConnectionKey {
    fn new_agent(&self) -> Result<Agent, Fault> {
        let is_sensible = |seconds: &f64| (0.001..=1e6).contains(seconds);
        const NAME: &str = "HFA_NETWORK_TIMEOUT";
        let seconds = number(NAME, variable(NAME), "a number of seconds", is_sensible)
            .map_err(Fault::permanent)?;
        let timeout = Some(Duration::from_secs_f64(seconds.unwrap_or(TIMEOUT)));
        let proxy = self.proxy.as_deref().map(parse_proxy).transpose()?;
        let needs_roots = self.is_secure
            || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);
        let roots = if needs_roots { self.roots()? } else { Vec::new() };
        #[allow(deprecated, reason = "the provider with post-quantum keys is far slower to build")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(provider))
            .root_certs(RootCerts::new_with_certs(&roots));
        let config = Agent::config_builder()
            .user_agent(concat!("hfa/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(MOST_REQUESTS)
            .max_idle_connections_per_host(MOST_REQUESTS)
            .timeout_resolve(timeout)
            .timeout_connect(timeout)
            .timeout_per_read(timeout)
            .timeout_per_write(timeout)
            .proxy(proxy)
            .tls_config(tls.build());
        Ok(config.build().new_agent())
    }

    fn roots(&self) -> Result<Vec<Certificate<'static>>, Fault> {
        let system = rustls_native_certs::load_native_certs();
        let mut roots: Vec<_> =
            system.certs.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        if let Some(path) = &self.ca_bundle {
            let failure = |why: String| Fault::permanent(format!("the CA bundle {path}: {why}"));
            let pem = std::fs::read(path).map_err(|cause| failure(describe(&cause)))?;
            for item in ureq::tls::parse_pem(&pem) {
                let item = item.map_err(|error| failure(error.to_string()))?;
                if let PemItem::Certificate(certificate) = item {
                    roots.push(certificate);
                }
            }
        }
        // One unreadable file among the system's matters only if the server's root was in it.
        if roots.is_empty() {
            let why = system.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
            let message = "found no certificates to trust; install some, or set SSL_CERT_FILE";
            return Err(Fault::permanent(message).and(why.replace(" (os error", " (error")));
        }
        Ok(roots)
    }
}

fn parse_proxy(url: &str) -> Result<Proxy, Fault> {
    let is_http =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let message = "the proxy that the environment names is not an http:// or https:// URL";
    Proxy::new(url).ok().filter(is_http).ok_or_else(|| Fault::permanent(message))
}
