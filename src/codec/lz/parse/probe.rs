//! The fast levels where matches are long, as in logs, dumps and markup.
//!
//! A sweep looks up every position, which is wasted inside a long match. Worse, it enters them
//! all, so that the table soon forgets, and offers the nearest copy of a few bytes where an older
//! one would go on for a line. This parser looks up and enters only the first few positions after
//! each match, which is where the next line's match will begin too.

use std::hint::{cold_path, select_unpredictable};

use super::entries::FIRST;
use super::far::FarTable;
use super::sweep::Table;
use super::window::{VERY_WIDE, Window};
use crate::codec::lz::symbols::Sequence;

/// Positions that are looked up together. Their matches are compared from the last one on.
const PROBES: usize = 3;
/// A shorter match costs more than its literals.
const SHORTEST: usize = 4;
/// After this many literals in a row, the search moves a byte faster.
const PATIENCE: usize = 64;
/// A round of probes takes as long as sweeping about this many bytes, without and with a far table.
const BYTES_PER_ROUND: [usize; 2] = [15, 20];
/// The gauge remembers about this many bytes beside the last block, so one small file cannot tip it.
const MEMORY: usize = 32 << 10;

/// Whether the latest data was of the kind that this parser is quicker and better at.
#[derive(Default)]
pub(super) struct Gauge {
    bytes: usize,
    /// About how many rounds of probes those bytes take.
    rounds: usize,
}

impl Gauge {
    pub(super) fn says_probe(&self, has_far_table: bool) -> bool {
        self.bytes > self.rounds * BYTES_PER_ROUND[usize::from(has_far_table)]
    }

    /// Takes in a block of `size` bytes that was parsed as `sequences`.
    #[inline(always)]
    pub(super) fn learn(&mut self, size: usize, sequences: &[Sequence]) {
        let matched: u32 = sequences.iter().map(|sequence| sequence.length).sum();
        while self.bytes > MEMORY {
            (self.bytes, self.rounds) = (self.bytes / 2, self.rounds / 2);
        }
        self.bytes += size;
        self.rounds += sequences.len() + (size - matched as usize) / PROBES;
    }
}

/// Appends the sequences of the block from `start` to the window's end. `current` is the offset
/// to try first, and leaves eight bytes before it.
#[inline(always)]
pub(super) fn parse(
    mut table: Table<'_>,
    mut far: Option<&mut FarTable>,
    window: Window<'_>,
    start: usize,
    mut current: usize,
    out: &mut Vec<Sequence>,
) {
    // The last hashes stay in the block.
    let limit = window.end.saturating_sub(PROBES + 8);
    let (mut anchor, mut at) = (start, start.max(FIRST));
    while at < limit {
        let last = at + PROBES - 1;

        let far_offset = far.as_mut().map(|far| far.exchange(window, at));
        let offsets = table.exchange::<PROBES>(window, at);
        // The current offset costs less, so another must be longer by more than a byte.
        let (mut offset, mut length) = (current, window.very_wide_prefix(last - current, last));
        let mut to_beat = length + 1;
        #[expect(clippy::needless_range_loop, reason = "the far offset is one more turn")]
        for number in 0..PROBES + usize::from(far_offset.is_some()) {
            let found = if number < PROBES { offsets[number] } else { far_offset.flatten() };
            let rival = found.map_or(current, |offset| offset as usize);
            let rival_length = window.very_wide_prefix(last - rival, last);
            let wins = rival_length > to_beat;
            offset = select_unpredictable(wins, rival, offset);
            length = select_unpredictable(wins, rival_length, length);
            to_beat = to_beat.max(rival_length);
        }
        if length >= VERY_WIDE.min(window.end - last) {
            length = length.min(window.end - last);
            length += window.match_length(last + length - offset, last + length);
        }
        // A candidate is not before `FIRST`, so it has eight bytes before it too.
        let difference = window.u64(last - offset - 8) ^ window.u64(last - 8);
        let mut before = (difference.leading_zeros() as usize / 8).min(last - anchor);
        if before == 8 {
            cold_path();
            before = window.match_length_before(last - offset, last, anchor);
        }
        if before + length < SHORTEST {
            cold_path();
            at += PROBES + (at - anchor) / PATIENCE;
            continue;
        }
        let (run, total) = ((last - before - anchor) as u32, (before + length) as u32);
        out.push(Sequence { run, length: total, offset: offset as u32 });
        (anchor, at, current) = (last + length, last + length, offset);
    }
}
