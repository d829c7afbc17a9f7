//! Which bases a new night should let go of, so that pruning can free them.
//!
//! A file is only ever removed whole. So a night that takes a little from a base keeps all of that
//! base for as long as it lives itself. It then does better to store that little again. The policy
//! keeps the first night of a period, so how long a night will live is known when it is packed.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::collections::BTreeSet;

use super::policy::{Period, Policy};
use crate::entry::Timestamp;

/// A night lets go of a base that the policy's shortest term keeps, if it uses under this share.
const LEAST_SHARE_OF_SHORTEST_LIVED: f64 = 0.9;
/// The same for any other base that is kept for less long. That holds older data, which changes less.
const LEAST_SHARE_OF_SHORTER_LIVED: f64 = 0.6;
/// The same for a base that lives as long. Without this, a tree that changes slowly would keep
/// every month for ever.
const LEAST_SHARE_OF_EQUAL: f64 = 0.35;

/// How long a policy keeps the nights of a folder, and one more that is about to be written.
pub(super) struct Lifetimes<'a> {
    policy: &'a Policy,
    /// Of the archives that are there, expired or not.
    times: BTreeSet<Timestamp>,
    tonight: Timestamp,
}

impl<'a> Lifetimes<'a> {
    pub(super) fn new(policy: &'a Policy, times: BTreeSet<Timestamp>, tonight: Timestamp) -> Self {
        Self { policy, times, tonight }
    }

    /// Whether tonight should store again what it would take from the night of `time`, which is
    /// this `share` of that night's file.
    pub(super) fn lets_go(&self, time: Timestamp, share: f64) -> bool {
        let (own, of_base) = (self.seconds(self.tonight), self.seconds(time));
        let shortest = self.policy.shortest_lifetime();
        // The many short-lived nights leave this to the next longer-lived one, at most a week away.
        let is_short_lived =
            own <= shortest && !Period::Week.begins_with(self.tonight, self.before(self.tonight));
        match own.cmp(&of_base) {
            _ if is_short_lived => false,
            Greater if of_base <= shortest => share < LEAST_SHARE_OF_SHORTEST_LIVED,
            Greater => share < LEAST_SHARE_OF_SHORTER_LIVED,
            Equal => share < LEAST_SHARE_OF_EQUAL,
            Less => false,
        }
    }

    fn seconds(&self, time: Timestamp) -> i64 {
        self.policy.lifetime(time, self.before(time))
    }

    fn before(&self, time: Timestamp) -> Option<Timestamp> {
        self.times.range(..time).next_back().copied()
    }
}
