//! The decoder for long streams: up to three symbols per lookup.
//!
//! A lookup stores all four bytes of its entry and moves the output on by as many as were
//! symbols. Lanes therefore finish at different times; when one does, the rest go on together.
#![allow(unsafe_code)]

use super::canonical::{CODE_SPACE, Canonical};
use super::cursors::{Cursors, ROUND, finish_lane};
use super::lanes::{self, MAX_LANES};
use super::lengths::MAX_CODE_LENGTH;
use crate::base::bits::BitSource;

const WIDTH: usize = MAX_CODE_LENGTH as usize;
const MAX_SYMBOLS: usize = 3;
const COUNT_SHIFT: u32 = 6;
/// Entries that a short fill may touch past its end.
const FILL: usize = 8;

type Entries = [u32; CODE_SPACE + FILL];

/// Maps the next 11 bits to symbols. The x86 loop relies on this layout and alignment.
#[repr(C, align(64))]
pub(super) struct MultiTable {
    /// From the highest bit down: three bytes, their count (2 bits) and their total length (6).
    entries: Entries,
    /// The counts again, because a load is cheaper than shifting one out.
    counts: [u8; CODE_SPACE],
}

/// What is left of one lane.
#[derive(Default)]
struct Lane<'a> {
    position: usize,
    out: &'a mut [u8],
    number: usize,
}

/// Fills the table for `width` bits at `out[at..]`: each code that fits, in byte `place` of the
/// entry, joined with what `tails` says can follow in the bits it leaves.
///
/// `tails` holds the table for `w` bits at index `2^w`.
#[inline(always)]
fn fill(
    (code, order): (&Canonical, &[u8; 256]),
    place: usize,
    width: usize,
    tails: &Entries,
    out: &mut Entries,
    mut at: usize,
) {
    let (end, mut first) = (at + (1 << width), 0);
    for length in 1..=width {
        let (count, span) = (usize::from(code.shape()[length]), 1 << (width - length));
        let head = 1 << COUNT_SHIFT | length as u32;
        let tails = tails[span..][..span.max(FILL)].as_chunks::<FILL>().0;
        for &symbol in &order[first..first + count] {
            let head = head | u32::from(symbol) << (24 - 8 * place);
            let out = out[at..][..span.max(FILL)].as_chunks_mut::<FILL>().0;
            for (out, tails) in out.iter_mut().zip(tails) {
                *out = std::array::from_fn(|index| tails[index].wrapping_add(head));
            }
            at += span;
        }
        first += count;
    }
    out[at..end].fill(0);
}

impl MultiTable {
    pub(super) const EMPTY: Self =
        Self { entries: [0; CODE_SPACE + FILL], counts: [0; CODE_SPACE] };

    /// Builds the table from the last symbol to the first, each layer by adding a head to
    /// copies of the layer before. `code` has at least two symbols.
    #[inline(always)]
    pub(super) fn build(&mut self, code: &Canonical) {
        static NOTHING: Entries = [0; CODE_SPACE + FILL];
        let order = code.symbols_in_order();
        let shortest = code.shape().iter().position(|&codes| codes != 0).unwrap_or(1);
        let mut seconds = NOTHING;
        let thirds = &mut self.entries;
        for width in 0..=WIDTH.saturating_sub(2 * shortest) {
            fill((code, &order), 2, width, &NOTHING, thirds, 1 << width);
        }
        for width in (0..=WIDTH - shortest).filter(|width| code.shape()[WIDTH - width] != 0) {
            fill((code, &order), 1, width, thirds, &mut seconds, 1 << width);
        }
        fill((code, &order), 0, WIDTH, &seconds, &mut self.entries, 0);
        for (count, &entry) in self.counts.iter_mut().zip(&self.entries) {
            *count = entry as u8 >> COUNT_SHIFT;
        }
    }

    /// Fills `out` from the lanes at `positions`, and moves those on.
    #[inline(always)]
    pub(super) fn decode(
        &self,
        code: &Canonical,
        source: BitSource<'_>,
        positions: &mut [usize],
        mut out: &mut [u8],
    ) {
        let (count, symbols) = (positions.len(), out.len());
        let mut lanes: [Lane<'_>; MAX_LANES] = Default::default();
        for (number, &position) in positions.iter().enumerate() {
            let share;
            (share, out) = out.split_at_mut(lanes::share(symbols, count, number).len());
            lanes[number] = Lane { position, out: share, number };
        }
        for active in (1..=count).rev() {
            match active {
                6 => self.run::<6>(source, &mut lanes),
                5 => self.run::<5>(source, &mut lanes),
                4 => self.run::<4>(source, &mut lanes),
                3 => self.run::<3>(source, &mut lanes),
                2 => self.run::<2>(source, &mut lanes),
                _ => self.run::<1>(source, &mut lanes),
            }
            let nearest_end = (0..active).min_by_key(|&lane| lanes[lane].out.len());
            lanes.swap(nearest_end.unwrap_or(0), active - 1);
        }
        for lane in &mut lanes[..count] {
            finish_lane(source, &mut lane.position, lane.out, |bits| {
                let symbol = (self.entries[(bits >> (64 - WIDTH)) as usize] >> 24) as u8;
                (symbol, code.lengths()[usize::from(symbol)])
            });
            positions[lane.number] = lane.position;
        }
    }

    /// Decodes the first `LANES` lanes until one has no room for another round.
    #[inline(always)]
    fn run<const LANES: usize>(&self, source: BitSource<'_>, lanes: &mut [Lane<'_>; MAX_LANES]) {
        loop {
            let mut cursors =
                Cursors::<LANES>::new(source, std::array::from_fn(|lane| lanes[lane].position));
            // The last store of a round reaches one byte past its symbols.
            let room = lanes[..LANES].iter().map(|lane| lane.out.len()).min().unwrap_or(0);
            let rounds = cursors.safe_rounds().min(room.saturating_sub(1) / (ROUND * MAX_SYMBOLS));
            if rounds == 0 {
                return;
            }
            let mut outs: [*mut u8; LANES] = std::array::from_fn(|l| lanes[l].out.as_mut_ptr());
            // SAFETY: `rounds` was cut to what the cursors and every lane's slice allow.
            unsafe { self.rounds(&mut cursors, &mut outs, rounds) };
            for (index, (lane, out)) in lanes.iter_mut().zip(outs).enumerate() {
                let rest = std::mem::take(&mut lane.out);
                let written = out.addr() - rest.as_ptr().addr();
                (lane.out, lane.position) = (&mut rest[written..], cursors.position(index));
            }
        }
    }

    /// # Safety
    /// `rounds` is from 1 to `cursors.safe_rounds()`. At each of `outs`,
    /// `rounds * ROUND * MAX_SYMBOLS + 1` bytes may be written.
    #[inline(always)]
    unsafe fn rounds<const LANES: usize>(
        &self,
        cursors: &mut Cursors<'_, LANES>,
        outs: &mut [*mut u8; LANES],
        rounds: usize,
    ) {
        #[cfg(target_arch = "x86_64")]
        if crate::base::cpu::has_avx2() {
            const COUNTS_AT: usize = std::mem::offset_of!(MultiTable, counts);
            let table = std::ptr::from_ref(self).cast();
            // SAFETY: the features are there, the table is whole, and the rest is the caller's.
            return unsafe {
                super::rounds_x86::multi::<LANES, COUNTS_AT>(table, cursors, outs, rounds)
            };
        }
        for _ in 0..rounds {
            // SAFETY: the caller says so.
            unsafe { cursors.refill() };
            for _ in 0..ROUND {
                for (bits, out) in cursors.bits.iter_mut().zip(&mut *outs) {
                    let index = (*bits >> (64 - WIDTH)) as usize;
                    let entry = self.entries[index];
                    *bits = bits.wrapping_shl(entry);
                    // SAFETY: a two-bit count moves `out` by at most MAX_SYMBOLS.
                    unsafe {
                        out.cast::<u32>().write_unaligned(entry.to_be());
                        *out = out.add(self.counts[index].into());
                    }
                }
            }
        }
    }
}
