//! Many small reads from few large requests.
//!
//! A block is what one request fetches. It enters the cache when it is asked for, so whoever else
//! needs it waits for that request. Blocks are asked for ahead of the reader, each on a thread of
//! its own, along a plan: either the reader told it, or it has been reading straight on.
//!
//! All files share one cache, so that memory does not grow with a chain of bases.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::client::CONNECTIONS;
use super::fault::Fault;
use super::plan::{LONGEST_REQUEST, Plan};
use super::ranges::Ranges;
use crate::base::memory::{Budget, MIB, Needs};
use crate::base::read_at::ReadAt;

/// The least and the most that the cache holds. The most has six long requests under way, which
/// at 50 ms each allows 500 MB/s.
const CAPACITY: (u64, u64) = (4 * LONGEST_REQUEST, 14 * LONGEST_REQUEST);
/// A read that no plan foresaw fetches this much more, for the frame or catalog that comes next.
const MARGIN: u64 = 64 << 10;
/// After this much without a gap, the reader is taken to go on to the end.
const LONG_RUN: u64 = 2 * LONGEST_REQUEST;
const MOST_PLANS: usize = 16;
/// What a block costs besides its bytes.
const OVERHEAD: u64 = 256;
/// A failure that nobody was waiting for says nothing about the network after this long.
const FAULT_LIFETIME: Duration = Duration::from_secs(5);

static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(|| {
    Mutex::new(Cache { limits: Limits::new(Budget::default()), ..Cache::default() })
});
static REQUESTS_AHEAD: AtomicUsize = AtomicUsize::new(0);

/// A file on a server, read by offset through the cache.
pub(super) struct Cached {
    id: u64,
    ranges: Arc<Ranges>,
}

/// A range of a file, and its bytes once they have come.
struct Block {
    range: Range<u64>,
    outcome: OnceLock<Result<Vec<u8>, (Fault, Instant)>>,
}

/// A file's id, and the start of a block.
type Key = (u64, u64);

/// What the cache may take.
#[derive(Clone, Copy, Default)]
struct Limits {
    bytes: u64,
    threads: usize,
}

impl Limits {
    fn new(memory: Budget) -> Self {
        let threads = memory.threads(CONNECTIONS, Needs { shared: 0, per_thread: MIB });
        Self { bytes: memory.for_cache().clamp(CAPACITY.0, CAPACITY.1), threads }
    }

    /// How far all plans together run ahead. While a block waits for its reader, this much is
    /// read and as much again is fetched.
    fn read_ahead(self) -> u64 {
        self.bytes / 2 - LONGEST_REQUEST
    }
}

/// Fits the cache of the whole process to `memory`.
pub(crate) fn limit_cache(memory: Budget) {
    cache().limits = Limits::new(memory);
}

#[derive(Default)]
struct Cache {
    limits: Limits,
    /// Each block and its last use. Those of one file do not overlap.
    blocks: BTreeMap<Key, (Arc<Block>, u64)>,
    by_use: BTreeMap<u64, Key>,
    uses: u64,
    held: u64,
    /// The bytes of all blocks there have been.
    asked: u64,
    /// The one that was last followed comes first.
    plans: VecDeque<Followed>,
}

/// A plan, with its file and what [`Cache::asked`] was when it was last followed.
struct Followed {
    plan: Plan,
    id: u64,
    at: u64,
}

fn cache() -> MutexGuard<'static, Cache> {
    CACHE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Block {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Made by the reader's thread, or the allocator would keep a heap for each fetching one.
    fn buffer(&self) -> Vec<u8> {
        Vec::with_capacity(self.len() as usize)
    }

    fn fetch(&self, ranges: &Ranges, mut bytes: Vec<u8>) {
        // Others wait for the outcome, so there must be one.
        let fetch = AssertUnwindSafe(|| ranges.fetch(self.range.clone(), &mut bytes, None));
        let outcome = catch_unwind(fetch).unwrap_or(Err(Fault::lasting("a request panicked")));
        self.outcome.get_or_init(|| outcome.map(|()| bytes).map_err(|it| (it, Instant::now())));
    }

    fn failed_long_ago(&self) -> bool {
        matches!(self.outcome.get(), Some(Err((_, when))) if when.elapsed() > FAULT_LIFETIME)
    }
}

impl Cache {
    /// The last block that starts at or before `offset`.
    fn before(&self, id: u64, offset: u64) -> Option<&Arc<Block>> {
        self.blocks.range((id, 0)..=(id, offset)).next_back().map(|(_, (block, _))| block)
    }

    /// How many bytes without a gap are held up to `offset`, unless it is held itself.
    fn run_up_to(&self, id: u64, offset: u64) -> u64 {
        let mut start = offset;
        for (_, (block, _)) in self.blocks.range((id, 0)..=(id, offset)).rev() {
            if block.range.end != start || offset - start >= LONG_RUN {
                break;
            }
            start = block.range.start;
        }
        offset - start
    }

    /// The first part of `range` that no block has.
    fn gap(&self, id: u64, mut range: Range<u64>) -> Option<Range<u64>> {
        while let Some(block) = self.before(id, range.start).filter(|it| it.range.end > range.start)
        {
            range.start = block.range.end;
            if range.is_empty() {
                return None;
            }
        }
        let next = self.blocks.range((id, range.start)..(id + 1, 0)).next();
        Some(range.start..next.map_or(range.end, |((_, start), _)| range.end.min(*start)))
            .filter(|gap| !gap.is_empty())
    }

    fn add(&mut self, id: u64, range: Range<u64>) -> Arc<Block> {
        let block = Arc::new(Block { range, outcome: OnceLock::new() });
        self.asked += block.len();
        self.insert(id, Arc::clone(&block));
        block
    }

    /// Makes `block` the most recently used.
    fn insert(&mut self, id: u64, block: Arc<Block>) {
        let key = (id, block.range.start);
        self.remove(key);
        (self.held, self.uses) = (self.held + block.len() + OVERHEAD, self.uses + 1);
        while self.held > self.limits.bytes
            && let Some((_, &oldest)) = self.by_use.first_key_value()
        {
            self.remove(oldest);
        }
        self.by_use.insert(self.uses, key);
        self.blocks.insert(key, (block, self.uses));
    }

    /// Counts the blocks that have some of `range` as just used.
    fn keep(&mut self, id: u64, range: &Range<u64>) {
        let mut end = range.end;
        while end > range.start
            && let Some(block) = self.before(id, end - 1).filter(|it| it.range.end > range.start)
        {
            end = block.range.start;
            self.insert(id, Arc::clone(block));
        }
    }

    fn remove(&mut self, key: Key) {
        if let Some((block, last_use)) = self.blocks.remove(&key) {
            self.by_use.remove(&last_use);
            self.held -= block.len() + OVERHEAD;
        }
    }
}

impl Cached {
    /// Starts on the end of the file, which nearly every reader wants after `head`.
    pub(super) fn new(ranges: Ranges, head: Vec<u8>) -> Self {
        static IDS: AtomicU64 = AtomicU64::new(0);
        let id = IDS.fetch_add(1, Relaxed);
        let file = Self { id, ranges: Arc::new(ranges) };
        let (mut cache, size) = (cache(), file.ranges.size);
        cache.add(file.id, 0..head.len() as u64).outcome.get_or_init(|| Ok(head));
        // The index grows with the archive, and takes far less than this share of it.
        let tail = (size / 2048).clamp(MARGIN, 1 << 20);
        file.ask_ahead(&mut cache, size.saturating_sub(tail)..size);
        file
    }

    /// Starts requests for what is missing of `range`, and says whether it could.
    fn ask_ahead(&self, cache: &mut Cache, mut range: Range<u64>) -> bool {
        // Or a thread that lags behind could push out what has been fetched and not yet read.
        cache.keep(self.id, &range);
        while let Some(gap) = cache.gap(self.id, range.clone()) {
            if REQUESTS_AHEAD.load(Relaxed) >= cache.limits.threads {
                return false;
            }
            range.start = gap.end;
            let (block, ranges) = (cache.add(self.id, gap), Arc::clone(&self.ranges));
            let (key, buffer) = ((self.id, block.range.start), block.buffer());
            REQUESTS_AHEAD.fetch_add(1, Relaxed);
            let fetch = move || {
                block.fetch(&ranges, buffer);
                REQUESTS_AHEAD.fetch_sub(1, Relaxed);
            };
            // Without threads, each reader fetches for itself.
            if std::thread::Builder::new().spawn(fetch).is_err() {
                REQUESTS_AHEAD.fetch_sub(1, Relaxed);
                cache.remove(key);
                return false;
            }
        }
        true
    }

    /// Asks for the start of `plan`, and keeps the plan if there is more to it.
    fn pursue(&self, cache: &mut Cache, plan: Plan) {
        let limits = cache.limits;
        let rivals = cache.plans.iter().filter(|it| cache.asked - it.at < limits.bytes).count();
        let share = (limits.threads, limits.read_ahead() / (rivals as u64 + 1));
        let asked =
            plan.next_requests(share).take_while(|it| self.ask_ahead(cache, it.clone())).count();
        if plan.requests().nth(asked).is_some() {
            cache.plans.truncate(MOST_PLANS - 1);
            cache.plans.push_front(Followed { plan, id: self.id, at: cache.asked });
        }
    }

    /// Moves on the plan that foresaw `read`, and returns its request for that.
    fn follow_plan(&self, cache: &mut Cache, read: &Range<u64>) -> Option<Range<u64>> {
        let mut own = cache.plans.iter_mut().enumerate().filter(|(_, it)| it.id == self.id);
        let (at, request) = own.find_map(|(at, it)| Some((at, it.plan.advance_to(read)?)))?;
        let followed = cache.plans.remove(at)?;
        self.pursue(cache, followed.plan);
        Some(request)
    }

    /// The block that has the start of `wanted`, and whether the caller must fetch it.
    fn block(&self, wanted: Range<u64>) -> (Arc<Block>, bool) {
        let (cache, offset) = (&mut *cache(), wanted.start);
        let planned = self.follow_plan(cache, &wanted);
        match cache.before(self.id, offset).cloned() {
            Some(block) if block.failed_long_ago() => cache.remove((self.id, block.range.start)),
            Some(block) if block.range.end > offset => {
                cache.insert(self.id, Arc::clone(&block));
                return (block, false);
            }
            _ => {}
        }
        let run = if planned.is_some() { 0 } else { cache.run_up_to(self.id, offset) };
        let guess = (wanted.end + MARGIN).max(offset + run).min(offset + LONGEST_REQUEST);
        let range = offset..planned.map_or(guess, |it| it.end).min(self.ranges.size);
        let range = cache.gap(self.id, range.clone()).unwrap_or(range);
        let block = cache.add(self.id, range.clone());
        if run >= LONG_RUN {
            self.pursue(cache, Plan::rest(range.end, self.ranges.size));
        }
        (block, true)
    }
}

impl ReadAt for Cached {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset >= self.ranges.size || buffer.is_empty() {
            return Ok(0);
        }
        let (block, is_new) = self.block(offset..offset + buffer.len() as u64);
        if is_new {
            block.fetch(&self.ranges, block.buffer());
        }
        match block.outcome.wait() {
            Ok(bytes) => (&bytes[(offset - block.range.start) as usize..]).read(buffer),
            Err((fault, _)) => Err(fault.clone().into()),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.ranges.size)
    }

    fn will_read(&self, ranges: &[Range<u64>]) {
        let (cache, size) = (&mut *cache(), self.ranges.size);
        let plan = match ranges {
            // A reader that seeks names one piece at a time, even while it reads straight on.
            [range] if cache.run_up_to(self.id, range.start) >= LONG_RUN => {
                Plan::rest(range.start, size)
            }
            _ => Plan::new(ranges, size),
        };
        self.pursue(cache, plan);
    }
}

impl Drop for Cached {
    fn drop(&mut self) {
        let mut cache = cache();
        cache.plans.retain(|it| it.id != self.id);
        while let Some(start) = cache.before(self.id, u64::MAX).map(|block| block.range.start) {
            cache.remove((self.id, start));
        }
    }
}
