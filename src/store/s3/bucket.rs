//! Addressing a bucket, signing a request to it, and reading its refusals.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rusty_s3::{Method, UrlStyle};
use url::Url;

use super::credentials::Provider;
use super::headers;
use super::part::PartSizes;
use super::profile::Profile;
use super::xml;
use crate::base::cache::lock;
use crate::error::Reason;
use crate::name::escape;
use crate::store::http::client::{
    Client, Headers, Reply, Request, Resource, header, status_fault, text, web_url,
};
use crate::store::retry::Fault;

/// How long a signature is valid, in seconds. Each try is signed anew, so this only has to allow
/// for slow clocks.
const SIGNATURE_LIFETIME: u64 = 900;

/// A bucket, with all that the environment says about reaching it.
pub(super) struct Bucket {
    name: String,
    /// The URL of the store, or `None` for Amazon's own.
    endpoint: Option<Url>,
    /// Whether the name goes in front of the host, and not in the path.
    is_virtual: bool,
    /// The region that requests are signed for. It is corrected when the server names another.
    region: Mutex<String>,
    provider: Provider,
    ca_bundle: Option<String>,
    /// The user's headers for each new object, with their names in lower case.
    extra_headers: BTreeMap<String, String>,
    pub(super) part_sizes: PartSizes,
    pub(super) client: Arc<Client>,
}

/// An object in a bucket, named by an `s3://` URL.
pub(super) struct S3Object {
    pub(super) bucket: Arc<Bucket>,
    pub(super) key: String,
}

impl S3Object {
    pub(super) fn action(&self, method: Method) -> Action<'_> {
        Action::new(method, &self.key)
    }
}

impl Resource for S3Object {
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault> {
        self.bucket.send(Action { headers, ..self.action(Method::Get) }, None)
    }
}

/// One request to a bucket.
#[derive(Clone, Copy)]
pub(super) struct Action<'a> {
    pub(super) method: Method,
    pub(super) key: &'a str,
    /// The query's parameters. They must be sorted by name, and so must the headers.
    pub(super) query: &'a [(&'a str, &'a str)],
    pub(super) headers: Headers<'a>,
    /// Whether the store may work on it for minutes before it answers.
    pub(super) is_slow: bool,
}

impl<'a> Action<'a> {
    pub(super) fn new(method: Method, key: &'a str) -> Self {
        Self { method, key, query: &[], headers: &[], is_slow: false }
    }
}

impl Bucket {
    pub(super) fn new(
        name: &str,
        profile: &Profile,
        variable: impl Fn(&str) -> Option<String>,
        extra_headers: &[(String, String)],
        client: Arc<Client>,
    ) -> Result<Self, Fault> {
        let setting = |variables: &[&str], names: &[&str]| {
            let in_profile = || names.iter().find_map(|name| profile.get(name));
            variables.iter().find_map(|name| variable(name)).or_else(in_profile)
        };
        let invalid = || Fault::permanent("the S3 endpoint is not an http:// or https:// URL");
        let endpoint = setting(
            &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"],
            &["s3.endpoint_url", "endpoint_url"],
        );
        let endpoint = endpoint.map(|text| web_url(&text).ok_or_else(invalid)).transpose()?;
        let region = setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], &["region"]);
        let region = region.unwrap_or_else(|| "us-east-1".into());
        if !is_name(&region, b"_-") {
            return Err(Fault::permanent("the AWS region is not valid"));
        }
        // A wildcard certificate covers no name with a dot.
        let fits_a_host = is_name(name, b"-") && name == name.to_ascii_lowercase();
        let is_virtual = match profile.get("s3.addressing_style").as_deref() {
            Some("virtual") => true,
            Some("path") => false,
            _ => endpoint.is_none() && fits_a_host,
        };
        let host = endpoint.as_ref().and_then(Url::host_str).unwrap_or_default();
        Ok(Self {
            name: name.into(),
            part_sizes: PartSizes::new(host, &variable)?,
            extra_headers: headers::checked(extra_headers)?,
            endpoint,
            is_virtual,
            region: Mutex::new(region),
            provider: Provider::choose(profile, &variable)?,

            client,
            ca_bundle: setting(&["AWS_CA_BUNDLE"], &["ca_bundle"]),
        })
    }

    /// Calls `attempt` until it succeeds or fails for good.
    pub(super) fn retry<T>(&self, attempt: impl FnMut() -> Result<T, Fault>) -> Result<T, Fault> {
        self.client.retrier.retry(attempt)
    }

    /// The headers for a request that makes an object: its `own` and the user's, sorted by name.
    pub(super) fn headers_of_new_object<'a>(
        &'a self,
        own: &[(&'a str, &'a str)],
    ) -> Vec<(&'a str, &'a str)> {
        let extra = self.extra_headers.iter().map(|(name, value)| (&**name, &**value));
        let mut headers = Vec::from_iter(extra.chain(own.iter().copied()));
        headers.sort_unstable();
        headers
    }

    fn url(&self, region: &str, key: &str) -> Result<Url, Fault> {
        let country = if region.starts_with("cn-") { ".cn" } else { "" };
        let amazon = || web_url(&format!("https://s3.{region}.amazonaws.com{country}"));
        let style = if self.is_virtual { UrlStyle::VirtualHost } else { UrlStyle::Path };
        let bucket = self.endpoint.clone().or_else(amazon).and_then(|endpoint| {
            rusty_s3::Bucket::new(endpoint, style, self.name.clone(), region.to_owned()).ok()
        });
        let invalid = || Fault::permanent("the bucket's name and the endpoint make no valid URL");
        Ok(bucket.ok_or_else(invalid)?.object_url(key))
    }

    fn signed_url(&self, region: &str, action: Action<'_>) -> Result<Url, Fault> {
        let mut url = self.url(region, action.key)?;
        let Some(keys) = self.provider.credentials(&self.client)? else {
            let pair = |&(name, value): &(&str, &str)| {
                format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))
            };
            let query = action.query.iter().map(pair).collect::<Vec<_>>().join("&");
            url.set_query(Some(&*query).filter(|query| !query.is_empty()));
            return Ok(url);
        };
        // Caches in front of a bucket rewrite the headers of a GET.
        let headers = if action.method == Method::Get { &[] } else { action.headers };
        Ok(rusty_s3::signing::sign(
            &Timestamp::now(),
            action.method,
            url,
            keys.key(),
            keys.secret(),
            keys.token(),
            region,
            SIGNATURE_LIFETIME,
            action.query.iter().copied(),
            headers.iter().copied(),
        ))
    }

    /// Tries `action` once. Any status but success is a fault, and so is a short error document.
    pub(super) fn send(
        &self,
        action: Action<'_>,
        body: Option<(u64, &mut dyn Read)>,
    ) -> Result<Reply, Fault> {
        let region = lock(&self.region).clone();
        let reply = self.client.send(Request {
            method: action.method.to_str(),
            url: &self.signed_url(&region, action)?,
            headers: action.headers,
            body: body.map(|(length, bytes)| (length, bytes as _)),
            ca_bundle: self.ca_bundle.as_deref(),
            is_slow: action.is_slow,
        })?;
        match reply.status().as_u16() {
            200 if action.method != Method::Head => unless_error_document(reply),
            200..300 => Ok(reply),
            _ => Err(self.refusal(reply, &region)),
        }
    }

    /// Tries `action` once, and returns the XML document of the reply. An error document is a
    /// fault, even if the status was a success.
    pub(super) fn ask(&self, action: Action<'_>, mut body: &[u8]) -> Result<String, Fault> {
        let length = body.len() as u64;
        let body = (action.method == Method::Post).then_some((length, &mut body as _));
        let document = text(self.send(action, body)?)?;
        match xml::root(&document).as_deref() {
            Some("Error") => Err(failure(&document)),
            Some(_) => Ok(document),
            None => Err(Fault::transient("the server's reply is not a whole XML document")),
        }
    }

    /// Makes the fault for a reply that is no success. If the reply names another region, the next
    /// try uses that.
    fn refusal(&self, reply: Reply, region: &str) -> Fault {
        let fault = status_fault(&reply);
        let named_region = header(&reply, "x-amz-bucket-region").map(String::from);
        // The status says enough if the details do not arrive.
        let document = text(reply).unwrap_or_default();
        let mut fault = explain(fault, &document);
        if let Some(right) = named_region.or_else(|| xml::first(&document, "Region"))
            && matches!(fault.status, Some(301 | 307 | 400))
            && right != region
            && is_name(&right, b"_-")
        {
            fault = Fault::transient(format!("the bucket is in the region {right}"));
            *lock(&self.region) = right;
        }
        match (fault.status, &self.provider) {
            (Some(401 | 403), Provider::Nobody) => fault.and("; no AWS credentials were found"),
            _ => fault,
        }
    }
}

/// Fails if a reply that says "success" has an error document for its body, as some stores' do.
fn unless_error_document(reply: Reply) -> Result<Reply, Fault> {
    const LONGEST_DOCUMENT: u64 = 4096;
    if !reply.body().content_length().is_some_and(|len| (1..=LONGEST_DOCUMENT).contains(&len)) {
        return Ok(reply);
    }
    let (head, body) = reply.into_parts();
    let mut bytes = Vec::new();
    body.into_reader().read_to_end(&mut bytes)?;
    match str::from_utf8(&bytes) {
        Ok(document) if xml::root(document).as_deref() == Some("Error") => Err(failure(document)),
        _ => Ok(Reply::from_parts(head, ureq::Body::builder().data(bytes))),
    }
}

/// The fault for an error document that has come with a status of success.
fn failure(document: &str) -> Fault {
    explain(Fault::permanent("the server failed"), document)
}

/// Adds the code and message of an error document to `fault`, and makes it transient if the code is
/// one that a retry can cure.
fn explain(mut fault: Fault, document: &str) -> Fault {
    let Some(code) = xml::first(document, "Code") else {
        // Some servers and proxies give their reason in a line of plain text.
        let line = document.trim().trim_end_matches('.');
        let is_reason =
            (1..200).contains(&line.len()) && !line.contains(['<', '\n']) && is_harmless(line);
        return if is_reason {
            fault.and(format_args!(" ({})", escape(line.as_bytes())))
        } else {
            fault
        };
    };
    let transient = ["InternalError", "SlowDown", "ServiceUnavailable", "RequestTimeout"];
    let garbled = ["BadDigest", "IncompleteBody", "OperationAborted", "ConditionalRequestConflict"];
    if transient.contains(&&*code) || garbled.contains(&&*code) {
        fault.retry_after = fault.retry_after.or(Some(Duration::ZERO));
    }
    let advice = match &*code {
        "InvalidObjectState" => "; it is in cold storage, and must be thawed before it can be read",
        "RequestTimeTooSkewed" => "; this host's clock is wrong",
        "InvalidPart" if document.contains("same length") => "; HFA_S3_PART_MIB makes parts equal",
        _ => "",
    };
    match &*code {
        "PreconditionFailed" => fault.status = Some(412),
        "NotImplemented" => fault.status = Some(501),
        "InvalidObjectState" => fault.reason = Some(Reason::InColdStorage),
        _ => {}
    }
    let words = [Some(code), xml::first(document, "Message")];
    let words = Vec::from_iter(words.into_iter().flatten().filter(|text| is_harmless(text)));
    let words = words.join(": ");
    fault.and(format_args!(" ({}){advice}", escape(words.trim_end_matches('.').as_bytes())))
}

/// Whether a server's words can be shown. Some quote the request, with its signature and token.
fn is_harmless(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    let secrets = ["x-amz-signature", "x-amz-security-token", "x-amz-credential"];
    text.len() < 1000 && !secrets.iter().any(|name| text.contains(name))
}

/// Whether `text` starts with a letter or digit, and has only letters, digits and `punctuation`.
pub(super) fn is_name(text: &str, punctuation: &[u8]) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_address_follows_the_bucket_and_the_profile() {
        let own = "endpoint_url = http://store.test:9000/s3";
        let own_virtual = "endpoint_url = https://store.test\ns3 =\n addressing_style = virtual";
        for (name, settings, url) in [
            ("b", "", "https://b.s3.us-east-1.amazonaws.com/a%20b/%2B%3F"),
            ("b.c", "region = eu-west-3", "https://s3.eu-west-3.amazonaws.com/b.c/a%20b/%2B%3F"),
            ("b", "region = cn-north-1", "https://b.s3.cn-north-1.amazonaws.com.cn/a%20b/%2B%3F"),
            ("b", own, "http://store.test:9000/s3/b/a%20b/%2B%3F"),
            ("b", own_virtual, "https://b.store.test/a%20b/%2B%3F"),
        ] {
            let profile = Profile::parse(&format!("[default]\n{settings}"), "", "default");
            let client =
                Client::new(Arc::default(), Arc::new(crate::store::rate::RateLimit::new(0)));
            let bucket =
                Bucket::new(name, &profile.unwrap().unwrap(), |_| None, &[], client.into())
                    .unwrap();
            assert_eq!(bucket.url(&bucket.region.lock().unwrap(), "a b/+?").unwrap().as_str(), url);
        }
    }
}
