//! One limit on the bytes a second of all connections together.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::base::cache::lock;
use crate::base::cancel::{self, Cancelled};

/// Time that went unused counts up to this much, which makes up for sleeping too long.
const LONGEST_CREDIT: Duration = Duration::from_millis(100);

/// Makes connections wait, so that together they stay within a rate.
#[derive(Debug)]
pub(super) struct RateLimit {
    /// 0 means that there is no limit.
    bytes_per_second: u64,
    /// When the bytes that have been counted so far are paid for.
    paid_until: Mutex<Option<Instant>>,
}

impl RateLimit {
    pub(super) fn new(bytes_per_second: u64) -> Self {
        Self { bytes_per_second, paid_until: Mutex::default() }
    }

    pub(super) fn is_set(&self) -> bool {
        self.bytes_per_second > 0
    }

    /// Counts `bytes` that are sent or received, and waits for as long as they take at this rate.
    pub(super) fn wait_for(&self, bytes: usize) -> Result<(), Cancelled> {
        if self.is_set() { cancel::sleep(self.pause(bytes, Instant::now())) } else { Ok(()) }
    }

    fn pause(&self, bytes: usize, now: Instant) -> Duration {
        let mut paid_until = lock(&self.paid_until);
        let earliest = now.checked_sub(LONGEST_CREDIT).unwrap_or(now);
        let start = paid_until.map_or(now, |time| time.max(earliest));
        let end = start + Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
        *paid_until = Some(end);
        end.saturating_duration_since(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_share_the_rate_and_idle_time_is_not_saved_up() {
        let (limit, start) = (RateLimit::new(1000), Instant::now());
        assert_eq!(limit.pause(500, start).as_millis(), 500);
        assert_eq!(limit.pause(2000, start).as_millis(), 2500);
        assert_eq!(limit.pause(1000, start + Duration::from_secs(60)).as_millis(), 900);
    }
}
