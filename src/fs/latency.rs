//! Noticing slow storage, whose latency is then hidden by having many requests out at once.
//!
//! From the cache, a `stat` takes a microsecond, and handing it to another thread would take
//! longer. So requests are timed, and helpers are used only for as long as many are slow.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A request that takes this long is slow. That is far above one that the cache answers, and below
/// a round trip on a local network.
const SLOW: Duration = Duration::from_micros(100);
/// A slow request weighs as much as this many quick ones.
const SLOW_WEIGHT: u32 = 4;
/// The score from which storage counts as slow. It takes four slow requests in a row, so that one
/// lost time slice starts no helpers.
const SLOW_FROM: u32 = 4 * SLOW_WEIGHT;
/// The score is capped, so that helpers stop soon after the storage has become quick.
const MOST_SCORE: u32 = 16 * SLOW_FROM;

/// Whether requests of one kind have lately been slow.
#[derive(Clone, Default)]
pub(super) struct LatencyGauge(Arc<AtomicU32>);

impl LatencyGauge {
    /// Runs `request` and records whether it was slow, allowing a nanosecond more for each byte.
    pub(super) fn time<T>(&self, bytes: u64, request: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = request();
        // An update that is lost to another thread changes little.
        match self.0.load(Relaxed) {
            score if start.elapsed() >= SLOW + Duration::from_nanos(bytes) => {
                self.0.store((score + SLOW_WEIGHT).min(MOST_SCORE), Relaxed)
            }
            0 => {}
            score => self.0.store(score - 1, Relaxed),
        }
        outcome
    }

    pub(super) fn is_slow(&self) -> bool {
        self.0.load(Relaxed) >= SLOW_FROM
    }
}
