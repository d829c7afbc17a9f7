//! Deciding which blocks of a segment share a code.
//!
//! A small file cannot pay for five tables, in bytes or in the time to build them. So each
//! stream joins the cluster that it adds least to, or founds one if that is cheaper. Codes are
//! built when the segment is done, from each cluster's summed counts, and the first block to use
//! one carries it.

use super::header::SLOTS;
use crate::huffman::estimate::{self, Estimate, Prices};
use crate::huffman::histogram::{self, Histogram};

/// The share of its table that a new cluster's founder is charged. Later members pay the rest.
const FOUNDER_SHARE: f32 = 0.7;
/// A fixed charge for a new cluster, for the time that its tables take.
const FOUNDING_BITS: f32 = 40.0;
/// What it costs to name a slot other than the last one used.
const SWITCH_BITS: f32 = 5.0;

pub(super) struct Cluster {
    pub(super) counts: Histogram,
    pub(super) slot: usize,
}

/// A cluster that still has a slot, and so can take members.
struct Open {
    cluster: usize,
    prices: Prices,
    estimate: Estimate,
    last_joined: usize,
}

/// What placing a stream would do.
pub(super) struct Placement {
    /// The slot whose cluster it joins, if it founds none.
    joins: Option<usize>,
    counts: Histogram,
    prices: Prices,
    estimate: Estimate,
    /// By how much the segment grows.
    pub(super) bits: f32,
}

/// The clusters of one kind of stream.
pub(super) struct Clusters {
    alphabet: usize,
    pub(super) all: Vec<Cluster>,
    open: Vec<Open>,
    current_slot: usize,
    clock: usize,
}

impl Clusters {
    pub(super) fn new(alphabet: usize) -> Self {
        Self { alphabet, all: Vec::new(), open: Vec::new(), current_slot: 0, clock: 0 }
    }

    pub(super) fn clear(&mut self) {
        self.all.clear();
        self.open.clear();
    }

    #[inline(always)]
    pub(super) fn place(&self, counts: &Histogram) -> Placement {
        let mut alone = self.placement(None, *counts);
        alone.bits = alone.estimate.bits();

        let switch = |slot: usize| if slot == self.current_slot { 0.0 } else { SWITCH_BITS };
        let mut nearest = None;
        for (slot, open) in self.open.iter().enumerate() {
            let bits = estimate::cost(counts, &open.prices, self.alphabet) + switch(slot);
            if nearest.is_none_or(|(_, least)| bits < least) {
                nearest = Some((slot, bits));
            }
        }
        let Some((slot, _)) = nearest else { return alone };
        let open = &self.open[slot];
        let mut sum = self.all[open.cluster].counts;
        histogram::add(&mut sum, counts);
        let mut joined = self.placement(Some(slot), sum);
        joined.bits = joined.estimate.bits() - open.estimate.bits() + switch(slot);

        let Estimate { symbol_bits, table_bits } = alone.estimate;
        if joined.bits <= symbol_bits + FOUNDER_SHARE * table_bits + FOUNDING_BITS {
            joined
        } else {
            alone
        }
    }

    #[inline(always)]
    fn placement(&self, joins: Option<usize>, counts: Histogram) -> Placement {
        let mut prices = [0.0; 256];
        let estimate = Estimate::new(&counts, self.alphabet, &mut prices);
        Placement { joins, counts, prices, estimate, bits: 0.0 }
    }

    /// Carries out the latest placement and returns the cluster's index.
    #[inline(always)]
    pub(super) fn commit(&mut self, placement: &Placement) -> usize {
        let &Placement { joins, counts, prices, estimate, .. } = placement;
        let slot = joins.unwrap_or_else(|| self.free_slot());
        let cluster = joins.map_or(self.all.len(), |slot| self.open[slot].cluster);
        put(&mut self.all, cluster, Cluster { counts, slot });
        self.clock += 1;
        put(&mut self.open, slot, Open { cluster, prices, estimate, last_joined: self.clock });
        self.current_slot = slot;
        cluster
    }

    /// An unused slot, or the one idle for longest.
    fn free_slot(&self) -> usize {
        if self.open.len() < SLOTS {
            return self.open.len();
        }
        (0..SLOTS).min_by_key(|&slot| self.open[slot].last_joined).unwrap_or(0)
    }
}

/// Replaces the item at `index`, or appends it there.
#[inline(always)]
fn put<T>(items: &mut Vec<T>, index: usize, item: T) {
    match items.get_mut(index) {
        Some(old) => *old = item,
        None => items.push(item),
    }
}
