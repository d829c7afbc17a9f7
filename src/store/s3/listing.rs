//! Listing a bucket. A reply that is not a whole listing is never taken for a shorter one.

use std::io::ErrorKind;

use percent_encoding::percent_decode_str;
use rusty_s3::Method;

use super::bucket::{Action, Bucket};
use super::xml;
use crate::store::contract::ObjectInfo;
use crate::store::retry::Fault;

/// A listing is held in memory, and no folder of archives is this large.
const MOST_PAGES: usize = 1000;
/// The keys on a full page.
const PAGE_SIZE: usize = 1000;

/// One reply of a listing.
pub(super) struct Page {
    /// The whole key and the size of each object.
    pub(super) objects: Vec<(String, u64)>,
    /// The token that asks for the next page, if there is one.
    next: Option<String>,
}

impl Page {
    pub(super) fn parse(document: &str, prefix: &str) -> Result<Self, Fault> {
        let not_whole = || Fault::permanent("the server's reply is not a whole listing");
        let (keys, sizes) = (xml::all(document, "Key"), xml::all(document, "Size"));
        let next = xml::first(document, "NextContinuationToken");
        let has_more = match xml::first(document, "IsTruncated") {
            Some(text) => !text.trim().eq_ignore_ascii_case("false"),
            None => keys.len() >= PAGE_SIZE,
        };
        if xml::root(document).as_deref() != Some("ListBucketResult")
            || (has_more && next.is_none())
            || keys.len() != sizes.len()
        {
            return Err(not_whole());
        }
        let is_encoded = xml::first(document, "EncodingType").is_some();
        let mut objects = Vec::new();
        for (mut key, size) in keys.into_iter().zip(sizes) {
            if is_encoded {
                key = percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into();
            }
            // A key that was not asked for may be one that was, in an encoding that is not declared.
            if !key.starts_with(prefix) {
                return Err(not_whole());
            }
            objects.push((key, size.trim().parse().map_err(|_| not_whole())?));
        }
        Ok(Self { objects, next })
    }
}

/// The objects directly under `prefix`.
pub(super) fn list(bucket: &Bucket, mut prefix: String) -> Result<Vec<ObjectInfo>, Fault> {
    if !prefix.is_empty() && !prefix.ends_with('/') {
        prefix.push('/');
    }
    let (mut objects, mut token) = (Vec::new(), None::<String>);
    for _ in 0..MOST_PAGES {
        let query = [
            token.as_deref().map(|token| ("continuation-token", token)).as_slice(),
            &[("delimiter", "/"), ("encoding-type", "url"), ("list-type", "2")],
            &[("prefix", &*prefix)],
        ]
        .concat();
        let action = Action { query: &query, ..Action::new(Method::Get, "") };
        // A prefix without objects lists as empty, so "not found" never means that it is.
        let document =
            bucket.retry(|| bucket.ask(action, &[])).map_err(|fault| match fault.kind {
                ErrorKind::NotFound => Fault { kind: ErrorKind::Other, ..fault },
                _ => fault,
            })?;
        let page = Page::parse(&document, &prefix)?;
        for (key, size) in page.objects {
            // Some programs make an empty object that has the name of the folder itself.
            let name = &key[prefix.len()..];
            if !name.is_empty() && !name.contains('/') {
                objects.push(ObjectInfo::new(name, size));
            }
        }
        match page.next {
            None => return Ok(objects),
            next if next == token => return Err(Fault::permanent("its listing repeats a page")),
            next => token = next,
        }
    }
    Err(Fault::permanent(format!("its listing has more than {MOST_PAGES} pages")))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::profile::Profile;
    use super::super::server::{Reply, Server};
    use super::*;
    use crate::store::S3Settings;
    use crate::store::http::Client;
    use crate::store::rate::RateLimit;

    fn list_of(page: fn(&str) -> &'static str) -> Result<Vec<ObjectInfo>, Fault> {
        let server = Server::new(Vec::new(), move |request, _| {
            assert!(request.target.contains("&prefix=d%2F"));
            Reply::new(200, page(&request.target).as_bytes())
        });
        let settings = S3Settings::new().endpoint(&server.url("")).credentials("id", "s", None);
        let client = Arc::new(Client::new(Arc::default(), Arc::new(RateLimit::new(0))));
        let variable = |name: &str| settings.get(name);
        list(&Bucket::new("b", &Profile::default(), variable, &[], client).unwrap(), "d".into())
    }

    #[test]
    fn a_listing_follows_its_pages_and_decodes_its_keys() {
        let objects = list_of(|target| {
            if target.contains("continuation-token=n%26") {
                "<ListBucketResult xmlns='x'><EncodingType>url</EncodingType>\
             <Key>d/b+%2B</Key><Size>7</Size></ListBucketResult>"
            } else {
                "<ListBucketResult><Key>d/a+&amp;</Key><Size>5</Size>\
             <NextContinuationToken>n&amp;</NextContinuationToken></ListBucketResult>"
            }
        });
        assert_eq!(objects.unwrap(), [ObjectInfo::new("a+&", 5), ObjectInfo::new("b +", 7)]);
    }

    #[test]
    fn what_is_not_a_whole_listing_is_not_an_empty_one() {
        assert!(list_of(|_| "<html>Please log in</html>").is_err());
        assert!(
            list_of(|_| "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>")
                .is_err()
        );
    }
}
