//! Sending one request: connections, time limits, proxies and certificates.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ureq::http::{self, Uri};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Proxy, ProxyProtocol, SendBody};
use url::{Host, Url};

use super::fault::{Fault, HAS_HAD_A_REPLY, plain};
use super::{number, variable};

/// The most requests that are under way at once. Listing makes a small one for each catalog, so
/// its time is their number times the latency, over this.
pub(super) const CONNECTIONS: usize = 24;
/// How long a server may be silent, in seconds.
const TIMEOUT: f64 = 30.0;

/// A reply whose body is still to be read.
pub(super) type Reply = http::Response<ureq::Body>;
/// Names in lower case, and values.
pub(super) type Headers<'a> = &'a [(&'a str, &'a str)];

/// One request.
pub(super) struct Request<'a> {
    pub(super) method: &'a str,
    pub(super) url: &'a Url,
    pub(super) headers: Headers<'a>,
    /// The length and the bytes.
    pub(super) body: Option<(u64, &'a mut dyn Read)>,
    /// A file of certificates to trust besides the system's.
    pub(super) ca_bundle: Option<&'a str>,
}

impl<'a> Request<'a> {
    pub(super) fn get(url: &'a Url, headers: Headers<'a>) -> Self {
        Self { method: "GET", url, headers, body: None, ca_bundle: None }
    }

    /// Returns a reply of any status, and follows no redirect.
    pub(super) fn send(self) -> Result<Reply, Fault> {
        let uri: Uri = self.url.as_str().parse().map_err(|_| invalid_url())?;
        let agent = Route {
            proxy: proxy_for(self.url, &uri),
            is_secure: self.url.scheme() == "https",
            ca_bundle: self.ca_bundle.map(String::from),
        }
        .agent()?;
        let mut request = http::Request::builder().method(self.method).uri(uri);
        for (name, value) in self.headers {
            request = request.header(*name, *value);
        }
        let reply = match self.body {
            Some((length, bytes)) => {
                let request = request.header("content-length", length);
                request.body(SendBody::from_reader(bytes)).map(|it| agent.run(it))
            }
            None => request.body(()).map(|it| agent.run(it)),
        };
        let reply = reply.map_err(ureq::Error::from)??;
        HAS_HAD_A_REPLY.store(true, Relaxed);
        Ok(reply)
    }
}

pub(super) fn invalid_url() -> Fault {
    Fault::lasting("the URL is not valid")
}

/// Parses an `http://` or `https://` URL.
pub(super) fn web_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

pub(super) fn header<'a>(reply: &'a Reply, name: &str) -> Option<&'a str> {
    reply.headers().get(name)?.to_str().ok()
}

/// The body of a reply that is a short document.
pub(super) fn text(reply: Reply) -> Result<String, Fault> {
    /// A page of a listing has 1,000 keys of up to 3 KiB.
    const LONGEST: u64 = 8 << 20;
    Ok(reply.into_body().into_with_config().limit(LONGEST).lossy_utf8(true).read_to_string()?)
}

/// The proxy that the environment names for `url`. This machine is always reached directly, and
/// so is its own link, which has the metadata services.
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
struct Route {
    proxy: Option<String>,
    is_secure: bool,
    ca_bundle: Option<String>,
}

impl Route {
    /// One for the whole process, so that a long chain of bases needs few descriptors.
    fn agent(self) -> Result<Agent, Fault> {
        static AGENTS: Mutex<BTreeMap<Route, Agent>> = Mutex::new(BTreeMap::new());
        let mut agents = AGENTS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(agent) = agents.get(&self) {
            return Ok(agent.clone());
        }
        let agent = self.new_agent()?;
        Ok(agents.entry(self).or_insert(agent).clone())
    }

    fn new_agent(&self) -> Result<Agent, Fault> {
        let is_sensible = |seconds: &f64| (0.001..=1e6).contains(seconds);
        let seconds = number("HFA_NETWORK_TIMEOUT", "a number of seconds", is_sensible)?;
        let timeout = Some(Duration::from_secs_f64(seconds.unwrap_or(TIMEOUT)));
        let proxy = self.proxy.as_deref().map(parse_proxy).transpose()?;
        let needs_roots = self.is_secure
            || proxy.as_ref().is_some_and(|it| it.protocol() == ProxyProtocol::Https);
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
            .max_idle_connections(CONNECTIONS)
            .max_idle_connections_per_host(CONNECTIONS)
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
            let failure = |why: String| Fault::lasting(format!("the CA bundle {path}: {why}"));
            let pem = std::fs::read(path).map_err(|cause| failure(plain(&cause)))?;
            for item in ureq::tls::parse_pem(&pem) {
                if let PemItem::Certificate(it) = item.map_err(|it| failure(it.to_string()))? {
                    roots.push(it);
                }
            }
        }
        // One unreadable file among the system's matters only if the server's root was in it.
        if roots.is_empty() {
            let why = system.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
            let message = "found no certificates to trust; install some, or set SSL_CERT_FILE";
            return Err(Fault::lasting(message).and(why.replace(" (os error", " (error")));
        }
        Ok(roots)
    }
}

fn parse_proxy(url: &str) -> Result<Proxy, Fault> {
    let is_http = |it: &Proxy| matches!(it.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let message = "the proxy that the environment names is not an http:// or https:// URL";
    Proxy::new(url).ok().filter(is_http).ok_or_else(|| Fault::lasting(message))
}
