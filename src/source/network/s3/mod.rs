//! Objects in S3, and in the stores that speak its protocol.

mod bucket;
mod credentials;
mod part;
mod profile;
#[cfg(test)]
#[path = "../../../../tests/common/server.rs"]
mod server;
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
    let (bucket, prefix) = Bucket::of(url)?;
    names_in(&bucket, prefix)
}

fn names_in(bucket: &Bucket, mut prefix: String) -> Result<Vec<String>, Fault> {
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

#[cfg(test)]
mod tests {
    use super::profile::Profile;
    use super::server::{Reply, Server};
    use super::*;

    #[test]
    fn a_listing_follows_its_pages_and_decodes_its_keys() {
        let server = Server::new(Vec::new(), |request, _| {
            let page = match request.target.contains("continuation-token=n%26") {
                false => {
                    "<L><Key>d/a+&amp;</Key><NextContinuationToken>n&amp;</NextContinuationToken></L>"
                }
                true => "<L xmlns='x'><EncodingType>url</EncodingType><Key>d/b+%2B</Key></L>",
            };
            Reply::new(200, page.as_bytes())
        });
        let settings = "[default]\naws_access_key_id = id\naws_secret_access_key = secret";
        let profile = Profile::parse(settings, "", "default").unwrap();
        let endpoint = |name: &str| (name == "AWS_ENDPOINT_URL").then(|| server.url(""));
        let bucket = Bucket::new("b", &profile, endpoint).unwrap();
        assert_eq!(names_in(&bucket, "d".into()).unwrap(), ["a+&", "b +"]);
        assert!(server.requests()[0].target.contains("&prefix=d%2F"));
    }
}
