//! S3, and the stores that speak its protocol.

mod bucket;
mod credentials;
mod part;
mod profile;
#[cfg(test)]
#[path = "../../../tests/common/server.rs"]
mod server;
mod upload;
mod xml;

use std::io;
use std::path::Path;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use rusty_s3::Method;

use self::bucket::{Action, Bucket, S3Object, is_name};
use self::profile::Profile;
use self::upload::Upload;
use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::http::{Client, download};
use super::retry::Fault;
use super::settings::S3Settings;
use crate::base::cache::Cache;
use crate::base::memory::Memory;

/// A listing is held in memory, and no folder of archives is this large.
const MOST_PAGES: usize = 1000;

/// The buckets that a run has used. Each learns its region and its keys once.
pub(super) struct Buckets {
    settings: S3Settings,
    by_name: Cache<String, Arc<Bucket>>,
}

impl Buckets {
    pub(super) fn new(settings: S3Settings) -> Self {
        Self { settings, by_name: Cache::new(u64::MAX) }
    }

    /// The store and the key of an `s3://` URL.
    pub(super) fn resolve<'u>(
        &self,
        url: &'u str,
        client: &Arc<Client>,
        memory: Memory,
    ) -> Result<(S3Store, &'u str), Fault> {
        let rest = url.trim_start_matches("s3://");
        let (name, key) = rest.split_once('/').unwrap_or((rest, ""));
        if !is_name(name, b"._-") {
            return Err(Fault::permanent("the bucket's name is not valid"));
        }
        // They would be resolved on the way, to another key or another bucket.
        if key.split('/').any(|part| matches!(part, "." | "..")) {
            return Err(Fault::permanent("a key cannot have . or .. between its slashes"));
        }
        let variable = |name: &str| self.settings.get(name);
        let connect = || Bucket::new(name, &Profile::load(variable)?, variable, Arc::clone(client));
        let bucket =
            self.by_name.get(&name.into(), || connect().map(|bucket| (Arc::new(bucket), 0)))?;
        Ok((S3Store { bucket, memory }, key))
    }
}

/// One bucket. A path in this store is a key, and a folder is a prefix.
pub(super) struct S3Store {
    bucket: Arc<Bucket>,
    /// The account that an upload takes its parts from.
    memory: Memory,
}

impl S3Store {
    fn object(&self, key: &Path) -> Result<S3Object, Fault> {
        let key = key.to_string_lossy().into_owned();
        if key.is_empty() || key.ends_with('/') {
            return Err(Fault::permanent("the URL names no object, as s3://BUCKET/KEY does"));
        }
        Ok(S3Object { bucket: Arc::clone(&self.bucket), key })
    }
}

impl Store for S3Store {
    fn open(&self, key: &Path) -> io::Result<Object> {
        Ok(download::open(Box::new(self.object(key)?), &self.bucket.client.retrier)?)
    }

    fn list(&self, prefix: &Path) -> io::Result<Vec<ObjectInfo>> {
        Ok(list(&self.bucket, prefix.to_string_lossy().into())?)
    }

    fn create(&self, key: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        Ok(Box::new(Upload::start(self.object(key)?, options.may_replace, &self.memory)?))
    }

    fn remove(&self, key: &Path) -> io::Result<()> {
        match self.bucket.send(self.object(key)?.action(Method::Delete), None) {
            Ok(_) | Err(Fault { status: Some(404), .. }) => Ok(()),
            Err(fault) => Err(fault.into()),
        }
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// The objects directly under `prefix`.
fn list(bucket: &Bucket, mut prefix: String) -> Result<Vec<ObjectInfo>, Fault> {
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
        let page = bucket.retry(|| bucket.ask(action, &[]))?;
        let (keys, sizes) = (xml::all(&page, "Key"), xml::all(&page, "Size"));
        token = xml::first(&page, "NextContinuationToken");
        let is_cut =
            token.is_none() && xml::first(&page, "IsTruncated").is_some_and(|text| text == "true");
        // A reply that is not a whole listing must not be taken for a folder with fewer files.
        if xml::root(&page).as_deref() != Some("ListBucketResult")
            || is_cut
            || keys.len() != sizes.len()
        {
            return Err(Fault::permanent("the server's reply is not a whole listing"));
        }
        let is_encoded = xml::first(&page, "EncodingType").is_some();
        for (mut key, size) in keys.into_iter().zip(sizes) {
            if is_encoded {
                key = percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into();
            }
            let size = size
                .parse()
                .map_err(|_| Fault::permanent("the server lists a size that is no number"))?;
            // Some programs make an empty object that has the name of the folder itself.
            if let Some(name) = key.strip_prefix(&prefix).filter(|name| !name.is_empty()) {
                objects.push(ObjectInfo::new(name, size));
            }
        }
        if token.is_none() {
            return Ok(objects);
        }
    }
    Err(Fault::permanent(format!("its listing has more than {MOST_PAGES} pages")))
}

#[cfg(test)]
mod tests {
    use super::server::{Reply, Server};
    use super::*;

    fn list_of(page: fn(&str) -> &'static str) -> Result<Vec<ObjectInfo>, Fault> {
        let server = Server::new(Vec::new(), move |request, _| {
            assert!(request.target.contains("&prefix=d%2F"));
            Reply::new(200, page(&request.target).as_bytes())
        });
        let settings = "[default]\naws_access_key_id = id\naws_secret_access_key = secret";
        let profile = Profile::parse(settings, "", "default").unwrap();
        let endpoint = |name: &str| (name == "AWS_ENDPOINT_URL").then(|| server.url(""));
        list(
            &Bucket::new("b", &profile, endpoint, Arc::new(Client::new(Arc::default()))).unwrap(),
            "d".into(),
        )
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
