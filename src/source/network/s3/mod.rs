//! Objects in S3, and in the stores that speak its protocol.

mod bucket;
mod credentials;
mod part;
mod profile;
pub(super) mod upload;
mod xml;

use percent_encoding::percent_decode_str;
use rusty_s3::Method;

use self::bucket::{Action, Bucket};
use super::Object;
use super::client::{Headers, Reply};
use super::fault::{Fault, retry};

/// A listing is held in memory, and no folder of archives is this large.
const MOST_PAGES: usize = 1000;

/// What an `s3://` URL names.
pub(super) struct S3Object {
    bucket: Bucket,
    key: String,
}

impl S3Object {
    pub(super) fn new(url: &str) -> Result<Self, Fault> {
        let (bucket, key) = Bucket::of(url)?;
        if key.is_empty() || key.ends_with('/') {
            return Err(Fault::lasting("the URL names no object, as s3://BUCKET/KEY does"));
        }
        Ok(Self { bucket, key })
    }

    fn action(&self, method: Method) -> Action<'_> {
        Action::new(method, &self.key)
    }
}

impl Object for S3Object {
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault> {
        self.bucket.send(Action { headers, ..self.action(Method::Get) }, None)
    }
}

/// The names of the objects directly under the prefix `url`.
pub(super) fn list(url: &str) -> Result<Vec<String>, Fault> {
    let (bucket, mut prefix) = Bucket::of(url)?;
    if !prefix.is_empty() && !prefix.ends_with('/') {
        prefix.push('/');
    }
    let (mut names, mut token) = (Vec::new(), None::<String>);
    for _ in 0..MOST_PAGES {
        let query = [
            token.as_deref().map(|token| ("continuation-token", token)).as_slice(),
            &[("delimiter", "/"), ("encoding-type", "url"), ("list-type", "2")],
            &[("prefix", &*prefix)],
        ]
        .concat();
        let action = Action { query: &query, ..Action::new(Method::Get, "") };
        let page = retry(|| bucket.ask(action, &[]))?;
        let is_encoded = xml::first(&page, "EncodingType").is_some();
        for mut key in xml::all(&page, "Key") {
            if is_encoded {
                key = percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into();
            }
            names.extend(key.strip_prefix(&prefix).map(String::from));
        }
        token = xml::first(&page, "NextContinuationToken");
        if token.is_none() {
            return Ok(names);
        }
    }
    Err(Fault::lasting(format!("its listing has more than {MOST_PAGES} pages")))
}
