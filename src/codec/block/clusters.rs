//! Deciding which blocks of a segment share a code.
//!
//! A small file cannot pay for five tables, in bytes or in the time to build them. So each
//! stream joins the cluster that it adds least to, or founds one if that is cheaper. Codes are
//! built when the segment is done, from each cluster's summed counts, and the first block to use
//! one carries it.

use super::header::SLOTS;
use crate::codec::huffman::estimate::{self, Estimate, Prices};
use crate::codec::huffman::histogram::{self, Histogram};

/// A fixed charge for a new cluster, for the time that its tables take.
const FOUNDING_BITS: f32 = 40.0;
/// What it costs to name a slot other than the last one used.
pub(super) const SWITCH_BITS: f32 = 5.0;
/// A stream stays with the current cluster, and no other is tried, if that costs no more than its
/// own code and this share of its own table. A short stream is about so far from any code by chance.
const TOLERATED_SHARE_OF_TABLE: f32 = 0.4;
/// A cluster with this many times a stream's symbols hardly changes by taking it in.
const SETTLED: u32 = 4;

pub(super) struct Cluster {
    pub(super) counts: Histogram,
    pub(super) slot: usize,
}

/// A cluster that still has a slot, and so can take members.
struct Open {
    cluster: usize,
    symbols: u32,
    /// The prices, and the number of symbols that they were set from.
    prices: Prices,
    priced_symbols: u32,
    last_joined: usize,
}

/// What placing a stream would do.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    /// The slot whose cluster it joins, if it founds none.
    joins: Option<usize>,
    symbols: u32,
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
    pub(super) fn place(&self, counts: &Histogram, symbols: usize) -> Placement {
        let (alphabet, symbols) = (self.alphabet, symbols as u32);
        let own = Estimate::new(counts, alphabet);
        let alone = Placement { joins: None, symbols, bits: own.bits() };
        let Some(current) = self.open.get(self.current_slot) else { return alone };
        let (mut slot, mut bits) =
            (self.current_slot, estimate::cost(counts, &current.prices, alphabet));
        if bits <= own.symbol_bits + TOLERATED_SHARE_OF_TABLE * own.table_bits + SWITCH_BITS {
            return Placement { joins: Some(slot), symbols, bits };
        }
        for (other, open) in self.open.iter().enumerate() {
            let other_bits = estimate::cost(counts, &open.prices, alphabet) + SWITCH_BITS;
            (slot, bits) = if other_bits < bits { (other, other_bits) } else { (slot, bits) };
        }

        let most = own.bits() + FOUNDING_BITS;
        let open = &self.open[slot];
        if bits > most && open.symbols / SETTLED < symbols {
            // A young cluster's code would move towards its new member.
            let mut sum = self.all[open.cluster].counts;
            let before = Estimate::new(&sum, alphabet).bits();
            histogram::add(&mut sum, counts);
            bits = Estimate::new(&sum, alphabet).bits() - before;
        }
        if bits <= most { Placement { joins: Some(slot), symbols, bits } } else { alone }
    }

    /// What `counts` would cost under the code of each slot. It adds up over parts of a stream.
    #[inline(always)]
    pub(super) fn costs(&self, counts: &Histogram) -> [f32; SLOTS] {
        let mut costs = [f32::INFINITY; SLOTS];
        for (cost, open) in costs.iter_mut().zip(&self.open) {
            *cost = estimate::cost(counts, &open.prices, self.alphabet);
        }
        costs
    }

    /// About what placing `counts`, whose [`Self::costs`] these are, would add to the segment.
    #[inline(always)]
    pub(super) fn least_bits(&self, counts: &Histogram, costs: &[f32; SLOTS]) -> f32 {
        let own = Estimate::new(counts, self.alphabet);
        let founding = own.bits() + FOUNDING_BITS;
        costs.iter().fold(founding, |least, &cost| least.min(cost + SWITCH_BITS))
    }

    /// Adds to `counts` those of the cluster that they would join, if any.
    pub(super) fn add_fellows(&self, counts: &mut Histogram) {
        let placement = self.place(counts, counts.iter().sum::<u32>() as usize);
        if let Some(slot) = placement.joins {
            histogram::add(counts, &self.all[self.open[slot].cluster].counts);
        }
    }

    /// Carries out the latest placement of these counts and returns the cluster's index.
    #[inline(always)]
    pub(super) fn commit(&mut self, placement: Placement, counts: &Histogram) -> usize {
        let slot = placement.joins.unwrap_or_else(|| self.found());
        (self.current_slot, self.clock) = (slot, self.clock + 1);
        let open = &mut self.open[slot];
        let sum = &mut self.all[open.cluster].counts;
        histogram::add(sum, counts);
        (open.symbols, open.last_joined) = (open.symbols + placement.symbols, self.clock);
        if open.symbols - open.priced_symbols > open.priced_symbols / SETTLED {
            estimate::set_prices(sum, self.alphabet, &mut open.prices);
            open.priced_symbols = open.symbols;
        }
        open.cluster
    }

    /// Opens an empty cluster in an unused slot, or else in the one idle for longest.
    fn found(&mut self) -> usize {
        let cluster = self.all.len();
        let open =
            Open { cluster, symbols: 0, prices: [0.0; 256], priced_symbols: 0, last_joined: 0 };
        let mut slot = self.open.len();
        if slot < SLOTS {
            self.open.push(open);
        } else {
            slot = (0..SLOTS).min_by_key(|&slot| self.open[slot].last_joined).unwrap_or(0);
            self.open[slot] = open;
        }
        self.all.push(Cluster { counts: [0; 256], slot });
        slot
    }
}
