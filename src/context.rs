//! What all the operations of one run share.

use std::any::Any;
use std::fmt;
use std::io::Read;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use crate::base::cache::Cache;
use crate::base::memory::Memory;
use crate::crypto::Keys;
use crate::error::Result;
use crate::os;
use crate::store::{Location, NetworkSettings, ObjectInfo, Revision, S3Settings, Stores};

/// The limits, keys, connections and caches of one run.
///
/// Operations in one context stay within one memory limit together, and open each archive only
/// once. Clones share all that. A function that takes no context, such as
/// [`Archive::open`](crate::Archive::open), makes one of its own.
///
/// ```
/// use hfa::{Base, Context, Location, Pack, WriteOptions};
/// # let folder = tempfile::tempdir()?;
/// # let [sunday, monday] = ["sun.hfa", "mon.hfa"].map(|name| Location::new(folder.path().join(name)));
///
/// let context = Context::new().max_memory(256 << 20);
/// let options = WriteOptions::new().context(&context).dedup(true);
/// let pack = |options| Pack::new().path("src/store").options(options);
/// assert!(pack(options.clone()).save(context.create(&sunday)?, &mut ())?.is_ok());
///
/// let base = Base::open(context.open(&sunday, &mut ())?, &mut ())?;
/// assert!(pack(options.base(base)).save(context.create(&monday)?, &mut ())?.is_ok());
/// assert!(context.open(&monday, &mut ())?.verify(&mut ())?.is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Context {
    pub(crate) memory: Memory,
    /// How many threads are wanted, or 0 for one on each core.
    pub(crate) threads: usize,
    pub(crate) keys: Keys,
    pub(crate) spool_near: Option<PathBuf>,
    clock: Arc<dyn Fn() -> SystemTime + Send + Sync>,
    pub(crate) stores: Arc<Stores>,
    /// The archives that have been opened. Each remembers the damage that was met in it.
    pub(crate) archives: Arc<SharedCache<Revision>>,
    /// The same under `keys`, by their serial numbers and by whether signers have proved them.
    pub(crate) unlocked: Arc<SharedCache<(u64, bool)>>,
    /// Decoded segments, by the serial number of their owner and its number for each.
    pub(crate) segments: Arc<SharedCache<(u64, u64)>>,
    wanted_cache_size: Arc<AtomicU64>,
}

impl Default for Context {
    fn default() -> Self {
        let memory = Memory::new(spare_memory(), os::address_limit());
        Self {
            stores: Arc::new(Stores::new(memory.clone(), S3Settings::new())),
            memory,
            threads: 0,
            keys: Keys::new(),
            spool_near: None,
            clock: Arc::new(SystemTime::now),
            archives: SharedCache::unbounded(),
            unlocked: SharedCache::unbounded(),
            segments: SharedCache::unbounded(),
            wanted_cache_size: Arc::default(),
        }
    }
}

impl Context {
    /// Every core, the memory that the system can spare, and no keys.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the number of threads. 0 means one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Uses fewer threads and smaller caches if that is needed to stay within this many bytes, but
    /// at least one thread. 0 means what the RAM, the cgroup and the resource limits can spare.
    pub fn max_memory(self, bytes: u64) -> Self {
        let memory = self.memory.with_limit(if bytes > 0 { bytes } else { spare_memory() });
        self.stores.set_memory(&memory);
        Self { memory, ..self }
    }

    /// Sets the keys that archives and their bases are opened with.
    pub fn keys(self, keys: Keys) -> Self {
        Self { keys, unlocked: SharedCache::unbounded(), ..self }
    }

    /// Keeps a stream that must be read twice on this folder's disk, and not in `TMPDIR`.
    pub fn spool_near(self, folder: impl Into<PathBuf>) -> Self {
        Self { spool_near: Some(folder.into()), ..self }
    }

    /// Sets how `s3://` URLs are reached.
    pub fn s3(self, settings: S3Settings) -> Self {
        self.network(|network| network.s3 = settings)
    }

    /// Reaches `sftp://` URLs through this shell line, and not through `ssh` or `HFA_SFTP_COMMAND`.
    /// It must speak SFTP on its standard input and output.
    pub fn sftp_command(self, line: &str) -> Self {
        self.network(|network| network.sftp_command = Some(line.into()))
    }

    /// Keeps all connections to URLs together within this many bytes a second. 0 means no limit.
    pub fn limit_rate(self, bytes_per_second: u64) -> Self {
        self.network(|network| network.bytes_per_second = bytes_per_second)
    }

    fn network(self, change: impl FnOnce(&mut NetworkSettings)) -> Self {
        let stores = Arc::new(self.stores.changed(change));
        Self { stores, archives: SharedCache::unbounded(), ..self }
    }

    /// Takes the time from `clock`, as a test may want to. The time dates a new archive, and
    /// decides whether a file changed too recently for its times to be trusted the next night.
    pub fn clock(self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self { clock: Arc::new(clock), ..self }
    }

    /// The present, by the context's clock.
    pub fn now(&self) -> SystemTime {
        (self.clock)()
    }

    /// Reads the bytes at `location` from start to end, such as a tar to import.
    pub fn reader(&self, location: &Location) -> Result<Box<dyn Read + Send>> {
        Ok(self.stores.open(location)?.into_reader())
    }

    /// The files directly in a folder, sorted by name. A web server cannot be listed.
    pub fn list(&self, folder: &Location) -> Result<Vec<ObjectInfo>> {
        self.stores.list(folder)
    }

    /// Removes a file. One that is not there counts as removed.
    pub fn remove(&self, location: &Location) -> Result<()> {
        self.archives.forget(&location.revision());
        self.stores.remove(location)
    }

    /// Lets the cache of segments grow to `bytes` if the limit allows, and returns its size.
    pub(crate) fn grow_segment_cache(&self, bytes: u64) -> u64 {
        let size = self
            .wanted_cache_size
            .fetch_max(bytes, Relaxed)
            .max(bytes)
            .min(self.memory.for_cache());
        self.segments.0.set_capacity(size);
        size
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Context")
            .field("threads", &self.threads)
            .field("max_memory", &self.memory.limit())
            .finish_non_exhaustive()
    }
}

impl Location {
    /// Reads the bytes that are there from start to end, such as a tar to import.
    pub fn reader(&self) -> Result<Box<dyn Read + Send>> {
        Context::new().reader(self)
    }
}

fn spare_memory() -> u64 {
    /// Asking reads several files.
    static SPARE: LazyLock<u64> = LazyLock::new(os::spare_memory);
    *SPARE
}

/// A number that no other owner of cached values has.
pub(crate) fn serial_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

/// A cache for values whose types belong to the layers above. A key always has the same type.
pub(crate) struct SharedCache<K>(Cache<K, Arc<dyn Any + Send + Sync>>);

impl<K: Clone + Eq + std::hash::Hash> SharedCache<K> {
    pub(crate) fn unbounded() -> Arc<Self> {
        Arc::new(Self(Cache::new(u64::MAX)))
    }

    /// The value for `key`. If there is none, `make` gives it and the memory that it takes.
    pub(crate) fn get<V: Any + Send + Sync, E>(
        &self,
        key: &K,
        make: impl FnOnce() -> Result<(Arc<V>, u64), E>,
    ) -> Result<Arc<V>, E> {
        let value = self.0.get(key, || make().map(|(value, memory)| (value as _, memory)))?;
        Ok(value.downcast().expect("a key always has the same type"))
    }

    pub(crate) fn contains(&self, key: &K) -> bool {
        self.0.contains(key)
    }

    pub(crate) fn forget(&self, key: &K) {
        self.0.remove(key);
    }
}
