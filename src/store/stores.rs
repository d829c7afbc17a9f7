//! The stores of one run, and the way from a location to the store that has it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::local::LocalStore;
use super::location::{Location, LocationKind};
use super::prefetch::Prefetcher;
use super::remote::Remote;
use super::retry::{Fault, Retrier};
use super::settings::{NetworkSettings, S3Settings};
use crate::base::cache::lock;
use crate::base::memory::Memory;
use crate::error::{Error, ErrorKind, Result};

/// Owns the descriptors, the connections and the prefetched bytes of a run.
pub(crate) struct Stores {
    memory: Mutex<Memory>,
    settings: NetworkSettings,
    local: Arc<LocalStore>,
    retrier: Arc<Retrier>,
    /// The cache for reading ahead. It is made when a remote store is first used.
    prefetcher: Mutex<Option<Arc<Prefetcher>>>,
    #[cfg(feature = "network")]
    client: Arc<super::http::Client>,
    #[cfg(feature = "network")]
    buckets: super::s3::Buckets,
    #[cfg(feature = "network")]
    accounts: super::sftp::Accounts,
}

impl Stores {
    pub(crate) fn new(memory: Memory, s3: S3Settings) -> Self {
        Self::with_settings(memory, NetworkSettings { s3, ..NetworkSettings::default() })
    }

    /// Makes other stores, whose settings are these after `change`.
    pub(crate) fn changed(&self, change: impl FnOnce(&mut NetworkSettings)) -> Self {
        let mut settings = self.settings.clone();
        change(&mut settings);
        Self::with_settings(lock(&self.memory).clone(), settings)
    }

    fn with_settings(memory: Memory, settings: NetworkSettings) -> Self {
        #[cfg(feature = "network")]
        let rate = Arc::new(super::rate::RateLimit::new(settings.bytes_per_second));
        let retrier = Arc::new(Retrier::default());
        Self {
            memory: Mutex::new(memory),
            local: Arc::new(LocalStore::new()),
            prefetcher: Mutex::default(),
            #[cfg(feature = "network")]
            client: Arc::new(super::http::Client::new(Arc::clone(&retrier), Arc::clone(&rate))),
            #[cfg(feature = "network")]
            accounts: super::sftp::Accounts::new(
                settings.sftp_command.clone(),
                rate,
                Arc::clone(&retrier),
            ),
            #[cfg(feature = "network")]
            buckets: super::s3::Buckets::new(settings.s3.clone()),
            settings,
            retrier,
        }
    }

    /// Applies a new memory limit to prefetching, and to the uploads that start from now on.
    pub(crate) fn set_memory(&self, memory: &Memory) {
        *lock(&self.memory) = memory.clone();
        if let Some(prefetcher) = &*lock(&self.prefetcher) {
            prefetcher.fit_to(memory);
        }
    }

    /// Whether no local file that is open will have to be opened again by its path.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(crate) fn keeps_all_files_open(&self) -> bool {
        self.local.keeps_all_files_open()
    }

    pub(crate) fn open(&self, location: &Location) -> Result<Object> {
        log::debug!("opening {location}");
        self.at(location, Error::read, |store, path| store.open(path))
    }

    /// The files in a folder, sorted by name. One that a store lists twice comes once.
    pub(crate) fn list(&self, folder: &Location) -> Result<Vec<ObjectInfo>> {
        log::debug!("listing '{folder}'");
        let mut files = self.at(folder, Error::read, |store, path| store.list(path))?;
        files.sort();
        files.dedup_by(|later, earlier| later.name == earlier.name);
        Ok(files)
    }

    pub(crate) fn create(
        &self,
        location: &Location,
        options: CreateOptions,
    ) -> Result<Box<dyn NewObject>> {
        log::debug!("creating {location}");
        self.at(location, Error::create, |store, path| store.create(path, options))
    }

    /// Makes a folder, but not its parents.
    pub(crate) fn create_folder(&self, folder: &Location) -> Result<()> {
        self.at(folder, Error::write, |store, path| store.create_folder(path))
    }

    pub(crate) fn remove(&self, location: &Location) -> Result<()> {
        log::debug!("removing {location}");
        let failure = |cause| Error::new(ErrorKind::Write, "cannot remove").because(cause);
        self.at(location, failure, |store, path| store.remove(path))
    }

    /// Runs `call` on the store that has `location`, and names the location in any error.
    fn at<T>(
        &self,
        location: &Location,
        failure: fn(io::Error) -> Error,
        call: impl FnOnce(&dyn Store, &Path) -> io::Result<T>,
    ) -> Result<T> {
        let outcome = self.resolve(location).and_then(|(store, path)| call(&*store, &path));
        outcome.map_err(|cause| {
            let reason = cause.get_ref().and_then(|inner| inner.downcast_ref::<Fault>()?.reason);
            let error = location.blame(failure(cause));
            match reason {
                Some(reason) => error.for_reason(reason),
                None => error,
            }
        })
    }

    fn resolve(&self, location: &Location) -> io::Result<(Arc<dyn Store>, PathBuf)> {
        let (store, path): (Arc<dyn Store>, PathBuf) = match &location.0 {
            LocationKind::Path(path) => (self.local.clone(), path.clone()),
            LocationKind::Custom(store, path) => (Arc::clone(&store.0), path.clone()),
            LocationKind::Url(url) => self.resolve_url(url)?,
        };
        if !store.is_remote() {
            return Ok((store, path));
        }
        let memory = lock(&self.memory).clone();
        let prefetcher = Arc::clone(
            lock(&self.prefetcher).get_or_insert_with(|| Arc::new(Prefetcher::new(&memory))),
        );
        Ok((Arc::new(Remote { store, retrier: Arc::clone(&self.retrier), prefetcher }), path))
    }

    #[cfg(feature = "network")]
    fn resolve_url(&self, url: &str) -> io::Result<(Arc<dyn Store>, PathBuf)> {
        let memory = lock(&self.memory).clone();
        if url.starts_with("sftp://") {
            let (store, path) = self.accounts.resolve(url, memory)?;
            return Ok((Arc::new(store), path.into()));
        }
        if !url.starts_with("s3://") {
            return Ok((Arc::new(super::http::WebStore(Arc::clone(&self.client))), url.into()));
        }
        let (store, key) = self.buckets.resolve(url, &self.client, memory)?;
        Ok((Arc::new(store), key.into()))
    }

    #[cfg(not(feature = "network"))]
    fn resolve_url(&self, _url: &str) -> io::Result<(Arc<dyn Store>, PathBuf)> {
        let message = "this build of hfa has no `network` feature, and takes no URLs";
        Err(io::Error::new(io::ErrorKind::Unsupported, message))
    }
}
