//! S3, and the stores that speak its protocol.

mod bucket;
mod credentials;
mod headers;
mod listing;
mod look;
mod part;
mod profile;
#[cfg(test)]
#[path = "../../../tests/common/server.rs"]
mod server;
mod session;
mod upload;
mod xml;

use std::io;
use std::path::Path;
use std::sync::Arc;

use rusty_s3::Method;

use self::bucket::{Bucket, S3Object, is_name};
use self::profile::Profile;
use self::upload::Upload;
use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::http::{Client, download};
use super::retry::Fault;
use super::settings::S3Settings;
use crate::base::cache::Cache;
use crate::base::memory::Memory;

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
        // A listing would keep that slash, and a request for the object would drop it.
        if key.starts_with('/') {
            return Err(Fault::permanent("a key cannot start with a second slash"));
        }
        let variable = |name: &str| self.settings.get(name);
        let connect = || {
            let headers = self.settings.headers();
            Bucket::new(name, &Profile::load(variable)?, variable, headers, Arc::clone(client))
        };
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
        Ok(listing::list(&self.bucket, prefix.to_string_lossy().into())?)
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
