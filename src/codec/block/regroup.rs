//! Second thoughts on which blocks share a code.
//!
//! A stream joined its cluster when that had only its earlier members. Once the segment is
//! planned, the real codes are known. Each stream then moves to whichever code suits it best among
//! those that the slots can hold at its block, the codes are built again, and so on.

use super::clusters::{Cluster, SWITCH_BITS};
use super::header::SLOTS;
use super::plans::{Plans, STREAMS};
use crate::base::cpu;
use crate::codec::huffman::MAX_CODE_LENGTH;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::estimate::{self, Prices};
use crate::codec::huffman::histogram::{self, Histogram, histogram};

/// Few streams move after the third round.
const ROUNDS: usize = 3;
/// About what one more symbol adds to a stored code.
const STORING_BITS: f32 = 4.0;

/// One stream of one block.
struct Member<'a> {
    symbols: &'a [u8],
    cluster: &'a mut usize,
}

pub(super) fn regroup(window: &[u8], plans: &mut Plans) {
    for stream in 0..STREAMS {
        let mut members = Vec::new();
        for plan in &mut plans.all {
            let symbols = plan.streams(window, &plans.streams).0[stream];
            members
                .extend(plan.clusters[stream].as_mut().map(|cluster| Member { symbols, cluster }));
        }
        for _ in 0..ROUNDS {
            cpu::dispatch(
                #[inline(always)]
                || reassign(&mut members, &mut plans.clusters[stream].all),
            );
        }
    }
}

/// Moves the members, and counts the clusters anew.
#[inline(always)]
fn reassign(members: &mut [Member<'_>], clusters: &mut [Cluster]) {
    let prices: Vec<Prices> = clusters.iter().map(|it| code_lengths(&it.counts)).collect();
    // For each member, the next cluster of each slot that has a member there or later.
    let mut upcoming = vec![[None; SLOTS]; members.len()];
    let mut next = [None; SLOTS];
    for (index, member) in members.iter().enumerate().rev() {
        next[clusters[*member.cluster].slot] = Some(*member.cluster);
        upcoming[index] = next;
    }
    clusters.iter_mut().for_each(|cluster| cluster.counts = [0; 256]);

    // A slot can offer the code that it holds, or load its next one early.
    let (mut held, mut current) = ([None; SLOTS], None);
    for (member, upcoming) in members.iter_mut().zip(upcoming) {
        let counts = histogram(member.symbols);
        let mut best = (f32::INFINITY, *member.cluster);
        let leaving = held.iter().zip(&upcoming).filter(|(held, next)| held != next);
        for &cluster in upcoming.iter().chain(leaving.map(|(held, _)| held)).flatten() {
            let switch = if current == Some(cluster) { 0.0 } else { SWITCH_BITS };
            let bits = estimate::cost(&counts, &prices[cluster], 256) + switch;
            if bits < best.0 {
                best = (bits, cluster);
            }
        }
        let cluster = best.1;
        histogram::add(&mut clusters[cluster].counts, &counts);
        held[clusters[cluster].slot] = Some(cluster);
        (*member.cluster, current) = (cluster, Some(cluster));
    }
}

/// The lengths of the code for `counts`. A symbol that it lacks would have to be stored too.
fn code_lengths(counts: &Histogram) -> Prices {
    let code = Canonical::new(counts, true);
    std::array::from_fn(|symbol| match counts[symbol] {
        0 => f32::from(MAX_CODE_LENGTH) + STORING_BITS,
        _ => f32::from(code.lengths()[symbol]),
    })
}
