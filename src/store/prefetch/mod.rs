//! Many small reads from few large requests.
//!
//! A block is what one request fetches. It enters the cache when it is asked for, so whoever else
//! needs it waits for that request. Blocks are asked for ahead of the reader, along a plan:
//! either the reader told it, or it has been reading straight on.
//!
//! All remote files of a run share one cache, so that memory does not grow with a chain of bases.

mod plan;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;

pub(super) use self::plan::MOST_REQUESTS;
use self::plan::{FetchPlan, LONGEST_REQUEST};
use super::retry::Fault;
use crate::base::cache::lock;
use crate::base::cancel;
use crate::base::memory::{MIB, Memory, Needs, Reservation};
use crate::base::read_at::{ReadAt, fill_at};
use crate::base::waiting::WaitingPool;

/// The first request for a file asks for this much: the header, and all of a small archive.
pub(super) const HEAD: u64 = 64 << 10;
/// The least and the most that the cache holds. The most has six long requests under way, which
/// at 50 ms each allows 500 MB/s.
const CAPACITY: (u64, u64) = (4 * LONGEST_REQUEST, 14 * LONGEST_REQUEST);
/// A read that no plan foresaw fetches this many extra bytes, for the next frame or catalog.
const MARGIN: u64 = 64 << 10;
/// After reading this many bytes without a gap, a reader is assumed to go on to the end.
const LONG_RUN: u64 = 2 * LONGEST_REQUEST;
const MOST_PLANS: usize = 16;
/// The memory that a cached block takes besides its bytes.
const OVERHEAD: u64 = 256;
/// How long a failed request stays cached. After that it says nothing about the network.
const FAULT_LIFETIME: Duration = Duration::from_secs(5);

/// The cache and the requests that all remote files of a run share.
pub(super) struct Prefetcher {
    cache: Mutex<BlockCache>,
    /// Runs the requests. It has room for those that readers wait for, besides those that run
    /// ahead.
    pool: WaitingPool,
}

/// A remote file that is read by offset through a [`Prefetcher`].
pub(super) struct Prefetching {
    id: u64,
    source: Arc<dyn ReadAt>,
    size: u64,
    prefetcher: Arc<Prefetcher>,
}

/// A range of a file, and its bytes once they have come.
struct Block {
    range: Range<u64>,
    /// The bytes, or a fault and the time at which it expires. It is unset until the request ends.
    outcome: OnceLock<Result<Vec<u8>, (Fault, Instant)>>,
    /// Disconnects when the request has ended.
    request: Receiver<()>,
}

/// A file's id, and the start of a block.
type BlockKey = (u64, u64);

/// The blocks of all files, and the plans for fetching more.
#[derive(Default)]
struct BlockCache {
    capacity: u64,
    /// How many requests may run ahead of the readers.
    most_ahead: usize,
    memory: Reservation,
    /// How many files have been opened, which is also the id of the latest.
    files: u64,
    /// Each block and its last use. Those of one file do not overlap.
    blocks: BTreeMap<BlockKey, (Arc<Block>, u64)>,
    by_use: BTreeMap<u64, BlockKey>,
    /// A counter that orders the uses of blocks.
    uses: u64,
    /// The memory that the cached blocks take.
    held: u64,
    /// The total bytes requested so far. It serves as a clock for the age of plans.
    asked: u64,
    /// The unfinished plans, with the most recently followed first.
    plans: VecDeque<FollowedPlan>,
}

/// A plan that a reader of the file `id` is following.
struct FollowedPlan {
    plan: FetchPlan,
    id: u64,
    /// The value of [`BlockCache::asked`] when the plan was last followed.
    followed_at: u64,
}

impl Prefetcher {
    pub(super) fn new(memory: &Memory) -> Self {
        let this = Self { cache: Mutex::default(), pool: WaitingPool::new(4 * MOST_REQUESTS) };
        this.fit_to(memory);
        this
    }

    /// Sizes the cache and the number of requests for a limit, and reserves their memory.
    pub(super) fn fit_to(&self, memory: &Memory) {
        let cache = &mut *lock(&self.cache);
        cache.memory = Reservation::default();
        cache.capacity = (memory.limit() / 8).clamp(CAPACITY.0, CAPACITY.1);
        cache.most_ahead =
            memory.threads(MOST_REQUESTS, Needs { shared: 0, per_thread: MIB }).count;
        cache.memory = memory.reserve(cache.capacity);
    }
}

impl Block {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn fetch(&self, source: &dyn ReadAt, mut bytes: Vec<u8>) {
        let outcome = match fill_at(source, &mut bytes, self.range.start) {
            Ok(count) if count == bytes.len() => Ok(bytes),
            Ok(_) => Err(Fault::permanent("it has become shorter while it was read")),
            Err(cause) => Err(Fault::of_store(cause)),
        };
        // A cancellation is no fault of the network, and the next operation must not see it.
        let lifetime = if cancel::check().is_ok() { FAULT_LIFETIME } else { Duration::ZERO };
        self.outcome.get_or_init(|| outcome.map_err(|fault| (fault, Instant::now() + lifetime)));
    }

    fn wait(&self) -> Result<&[u8], Fault> {
        cancel::receive(&self.request)?;
        match self.outcome.get() {
            Some(Ok(bytes)) => Ok(bytes),
            Some(Err((fault, _))) => Err(fault.clone()),
            None => Err(Fault::permanent("a request panicked")),
        }
    }

    fn has_stale_fault(&self) -> bool {
        matches!(self.outcome.get(), Some(Err((_, expiry))) if *expiry <= Instant::now())
    }
}

impl BlockCache {
    /// The last block that starts at or before `offset`.
    fn before(&self, id: u64, offset: u64) -> Option<&Arc<Block>> {
        self.blocks.range((id, 0)..=(id, offset)).next_back().map(|(_, (block, _))| block)
    }

    /// How many cached bytes lead up to `offset` without a gap, or 0 if `offset` itself is cached.
    /// Counting stops once it reaches [`LONG_RUN`].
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
        while let Some(block) =
            self.before(id, range.start).filter(|block| block.range.end > range.start)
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

    /// Adds `block` as the most recently used, and evicts the oldest blocks to make room.
    fn insert(&mut self, id: u64, block: Arc<Block>) {
        let key = (id, block.range.start);
        self.remove(key);
        (self.held, self.uses) = (self.held + block.len() + OVERHEAD, self.uses + 1);
        while self.held > self.capacity
            && let Some((_, &oldest)) = self.by_use.first_key_value()
        {
            self.remove(oldest);
        }
        self.by_use.insert(self.uses, key);
        self.blocks.insert(key, (block, self.uses));
    }

    /// Marks the blocks that overlap `range` as just used.
    fn keep(&mut self, id: u64, range: &Range<u64>) {
        let mut end = range.end;
        while end > range.start
            && let Some(block) =
                self.before(id, end - 1).filter(|block| block.range.end > range.start)
        {
            end = block.range.start;
            self.insert(id, Arc::clone(block));
        }
    }

    fn remove(&mut self, key: BlockKey) {
        if let Some((block, last_use)) = self.blocks.remove(&key) {
            self.by_use.remove(&last_use);
            self.held -= block.len() + OVERHEAD;
        }
    }
}

impl Prefetching {
    /// Wraps `source`, and starts to fetch both its ends, which nearly every reader wants.
    pub(super) fn new(source: Arc<dyn ReadAt>, prefetcher: &Arc<Prefetcher>) -> io::Result<Self> {
        let size = source.size()?;
        let cache = &mut *lock(&prefetcher.cache);
        cache.files += 1;
        let file = Self { id: cache.files, source, size, prefetcher: Arc::clone(prefetcher) };
        if size > 0 {
            file.request(cache, 0..size.min(HEAD));
        }
        // The index grows with the archive, and takes far less than this share of it.
        let tail = (size / 2048).clamp(MARGIN, 1 << 20);
        // It is asked for however many requests are under way, since its reader is about to wait.
        if let Some(gap) = cache.gap(file.id, size.saturating_sub(tail)..size) {
            file.request(cache, gap);
        }
        Ok(file)
    }

    /// Puts a block for `range` into the cache, and starts to fetch it.
    fn request(&self, cache: &mut BlockCache, range: Range<u64>) -> Arc<Block> {
        let (running, request) = crossbeam_channel::bounded(0);
        let block = Arc::new(Block { range, outcome: OnceLock::new(), request });
        cache.asked += block.len();
        cache.insert(self.id, Arc::clone(&block));
        // This thread makes the buffer, or the allocator would keep a heap for each fetching one.
        let (buffer, source, to_fetch) =
            (vec![0; block.len() as usize], Arc::clone(&self.source), Arc::clone(&block));
        self.prefetcher.pool.submit(move || {
            to_fetch.fetch(&*source, buffer);
            drop(running);
        });
        block
    }

    /// Requests the parts of `range` that are not cached. Returns false if it had to stop because
    /// too many requests are under way.
    fn ask_ahead(&self, cache: &mut BlockCache, mut range: Range<u64>) -> bool {
        // Otherwise a thread that lags behind could evict what is fetched but not yet read.
        cache.keep(self.id, &range);
        while let Some(gap) = cache.gap(self.id, range.clone()) {
            if self.prefetcher.pool.unfinished_jobs() >= cache.most_ahead {
                return false;
            }
            range.start = gap.end;
            self.request(cache, gap);
        }
        true
    }

    /// Asks for the start of `plan`, and keeps the plan if there is more to it.
    fn pursue(&self, cache: &mut BlockCache, plan: FetchPlan) {
        // While a block waits for its reader, this much is read and as much again is fetched.
        let read_ahead = cache.capacity / 2 - LONGEST_REQUEST;
        let rivals = cache
            .plans
            .iter()
            .filter(|other| cache.asked - other.followed_at < cache.capacity)
            .count();
        let share = (cache.most_ahead, read_ahead / (rivals as u64 + 1));
        let asked = plan
            .next_requests(share)
            .take_while(|range| self.ask_ahead(cache, range.clone()))
            .count();
        if plan.requests().nth(asked).is_some() {
            cache.plans.truncate(MOST_PLANS - 1);
            cache.plans.push_front(FollowedPlan { plan, id: self.id, followed_at: cache.asked });
        }
    }

    /// Advances the plan that foresaw `read`, if any, and returns the planned request that covers
    /// the start of `read`.
    fn follow_plan(&self, cache: &mut BlockCache, read: &Range<u64>) -> Option<Range<u64>> {
        let mut own = cache.plans.iter_mut().enumerate().filter(|(_, entry)| entry.id == self.id);
        let (at, request) = own.find_map(|(at, entry)| Some((at, entry.plan.advance_to(read)?)))?;
        let followed = cache.plans.remove(at)?;
        self.pursue(cache, followed.plan);
        Some(request)
    }

    /// The block that has the start of `wanted`, which may still be on its way.
    fn block(&self, wanted: Range<u64>) -> Arc<Block> {
        let (cache, offset) = (&mut *lock(&self.prefetcher.cache), wanted.start);
        let planned = self.follow_plan(cache, &wanted);
        match cache.before(self.id, offset).cloned() {
            Some(block) if block.has_stale_fault() => cache.remove((self.id, block.range.start)),
            Some(block) if block.range.end > offset => {
                cache.insert(self.id, Arc::clone(&block));
                return block;
            }
            _ => {}
        }
        let run = if planned.is_some() { 0 } else { cache.run_up_to(self.id, offset) };
        let guess = (wanted.end + MARGIN).max(offset + run).min(offset + LONGEST_REQUEST);
        let range = offset..planned.map_or(guess, |request| request.end).min(self.size);
        let range = cache.gap(self.id, range.clone()).unwrap_or(range);
        let block = self.request(cache, range.clone());
        if run >= LONG_RUN {
            self.pursue(cache, FetchPlan::rest(range.end, self.size));
        }
        block
    }
}

impl ReadAt for Prefetching {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset >= self.size || buffer.is_empty() {
            return Ok(0);
        }
        loop {
            let block = self.block(offset..offset + buffer.len() as u64);
            match block.wait() {
                Ok(bytes) => return (&bytes[(offset - block.range.start) as usize..]).read(buffer),
                // The request belonged to another operation, which was cancelled.
                Err(_) if block.has_stale_fault() && cancel::check().is_ok() => {}
                Err(fault) => return Err(fault.into()),
            }
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn will_read(&self, ranges: &[Range<u64>]) {
        let (cache, size) = (&mut *lock(&self.prefetcher.cache), self.size);
        let plan = match ranges {
            // A reader that seeks names one piece at a time, even while it reads straight on.
            [range] if cache.run_up_to(self.id, range.start) >= LONG_RUN => {
                FetchPlan::rest(range.start, size)
            }
            _ => FetchPlan::new(ranges, size),
        };
        self.pursue(cache, plan);
    }
}

impl Drop for Prefetching {
    fn drop(&mut self) {
        let mut cache = lock(&self.prefetcher.cache);
        cache.plans.retain(|followed| followed.id != self.id);
        while let Some(start) = cache.before(self.id, u64::MAX).map(|block| block.range.start) {
            cache.remove((self.id, start));
        }
    }
}
