//! Choosing a proxy by the environment, as curl does.

use std::net::IpAddr;

use ureq::{Proxy, ProxyProtocol};
use url::{Host, Url};

use crate::store::retry::Fault;
use crate::store::settings::variable;

/// The proxy that the environment names for `url`. Loopback addresses are always reached directly,
/// and so are link-local IPv4 addresses, where the metadata services are.
pub(super) fn proxy_for(url: &Url) -> Option<String> {
    let is_local = match url.host()? {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback() || address.is_link_local(),
        Host::Ipv6(address) => address.is_loopback(),
    };
    let mut exceptions = ["no_proxy", "NO_PROXY"].into_iter().filter_map(variable);
    if is_local || exceptions.any(|list| is_listed(url, &list)) {
        return None;
    }
    // Not HTTP_PROXY: a CGI program gets that from whoever calls it.
    let own: &[_] =
        if url.scheme() == "https" { &["https_proxy", "HTTPS_PROXY"] } else { &["http_proxy"] };
    own.iter().chain(&["all_proxy", "ALL_PROXY"]).find_map(|name| variable(name))
}

pub(super) fn parse(url: &str) -> Result<Proxy, Fault> {
    let is_http =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let message = "the proxy that the environment names is not an http:// or https:// URL";
    Proxy::new(url).ok().filter(is_http).ok_or_else(|| Fault::permanent(message))
}

/// Whether `list`, a value of `no_proxy`, covers the host of `url`.
fn is_listed(url: &Url, list: &str) -> bool {
    let port = format!(":{}", url.port_or_known_default().unwrap_or_default());
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']', '.']);
    let list = list.to_ascii_lowercase();
    list.split([',', ';', ' ', '\t', '\r', '\n']).any(|entry| {
        let entry = entry.strip_suffix(&port).unwrap_or(entry).trim_matches(['[', ']']);
        if let Some(prefix) = entry.strip_suffix('*') {
            return host.starts_with(prefix);
        }
        match host.parse() {
            Ok(address) => is_in_network(address, entry),
            Err(_) => is_in_domain(host, entry.trim_start_matches('*').trim_matches('.')),
        }
    })
}

fn is_in_domain(host: &str, domain: &str) -> bool {
    !domain.is_empty()
        && host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// Whether `address` is in `network`, which is one address or has the form `10.0.0.0/8`.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (first, prefix_len) = network.split_once('/').unwrap_or((network, "128"));
    let equal_bits = match (address, first.parse()) {
        (IpAddr::V4(ours), Ok(IpAddr::V4(theirs))) => {
            (u128::from(ours.to_bits() ^ theirs.to_bits()) << 96).leading_zeros()
        }
        (IpAddr::V6(ours), Ok(IpAddr::V6(theirs))) => {
            (ours.to_bits() ^ theirs.to_bits()).leading_zeros()
        }
        _ => return false,
    };
    prefix_len.parse().is_ok_and(|len: u32| equal_bits >= len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_takes_domains_ports_and_networks() {
        for (host, covering, not_covering) in [
            ("s3.corp.test", "corp.test", "orp.test"),
            ("s3.corp.test", "localhost, S3.Corp.Test", "localhost, ,"),
            ("corp.test", ".corp.test", "s3.corp.test"),
            ("s3.corp.test", "*.corp.test", "*.corp"),
            ("s3.corp.test:9000", "corp.test:9000", "corp.test:443"),
            ("any.test", "*", ""),
            ("192.0.2.7", "192.0.2.0/24", "192.0.3.0/24,2.7"),
            ("192.0.2.7", "192.0.2.7", "192.0.2.6"),
            ("[2001:db8::1]", "2001:db8::/32", "[2001:db8::2]"),
        ] {
            let url = Url::parse(&format!("http://{host}/")).unwrap();
            assert!(is_listed(&url, covering) && !is_listed(&url, not_covering), "{covering}");
        }
    }
}
