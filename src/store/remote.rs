//! What any remote store is wrapped in: retries, reading ahead, and waits that can be cancelled.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
use super::prefetch::{Prefetcher, Prefetching};
use super::retry::{Fault, Retrier};
use crate::base::read_at::ReadAt;
use crate::base::waiting::{CancellableReader, WaitingPool};

/// A remote store, with the retrier and the prefetcher that all remote stores of a run share.
pub(super) struct Remote {
    pub(super) store: Arc<dyn Store>,
    pub(super) retrier: Arc<Retrier>,
    pub(super) prefetcher: Arc<Prefetcher>,
}

impl Remote {
    /// Runs `send` with retries on another thread, so that waiting for it can be cancelled.
    fn request<T: Send + 'static>(
        &self,
        path: &Path,
        send: impl Fn(&dyn Store, &Path) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (store, retrier, path) =
            (Arc::clone(&self.store), Arc::clone(&self.retrier), path.to_owned());
        let with_retries = move || retrier.retry(|| send(&*store, &path).map_err(Fault::of_store));
        Ok(WaitingPool::new(1).run(with_retries)??)
    }
}

impl Store for Remote {
    fn open(&self, path: &Path) -> io::Result<Object> {
        Ok(match self.request(path, |store, path| store.open(path))? {
            Object::Stream(reader) => Object::Stream(Box::new(CancellableReader::new(reader))),
            Object::Seekable(source) => {
                let source = Retrying { source, retrier: Arc::clone(&self.retrier) };
                Object::Seekable(Arc::new(Prefetching::new(Arc::new(source), &self.prefetcher)?))
            }
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        self.request(folder, |store, folder| store.list(folder))
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        self.request(path, move |store, path| store.create(path, options))
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        self.request(folder, |store, folder| store.create_folder(folder))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.request(path, |store, path| store.remove(path))
    }
}

/// A remote file whose failed reads are tried again. The tries are counted afresh for each read.
struct Retrying {
    source: Arc<dyn ReadAt>,
    retrier: Arc<Retrier>,
}

impl ReadAt for Retrying {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(self.retrier.retry(|| self.source.read_at(buffer, offset).map_err(Fault::of_store))?)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.retrier.retry(|| self.source.size().map_err(Fault::of_store))?)
    }
}
