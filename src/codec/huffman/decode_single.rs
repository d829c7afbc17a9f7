//! The decoder for short streams: one symbol per lookup, from a table that is quick to build.
#![allow(unsafe_code)]

use super::canonical::{CODE_SPACE, Canonical};
use super::cursors::{Cursors, ROUND, finish_lane};
use super::lanes;
use crate::base::bits::BitSource;

/// Entries that a short fill may write past its end.
const FILL: usize = 16;

/// Maps the next bits to a symbol (high byte) and its length (low byte).
pub(super) struct SingleTable {
    entries: [u16; CODE_SPACE + FILL],
    /// 64 less the longest code: the table is no larger than that code needs.
    shift: u32,
}

impl SingleTable {
    pub(super) const EMPTY: Self = Self { entries: [0; CODE_SPACE + FILL], shift: 63 };

    /// `code` has at least two symbols.
    #[inline(always)]
    pub(super) fn build(&mut self, code: &Canonical) {
        let longest = code.longest().max(1);
        self.shift = 64 - longest as u32;
        let order = code.symbols_in_order();
        let (mut first, mut at) = (0, 0);
        for length in 1..=longest {
            let (count, span) = (usize::from(code.shape()[length]), 1 << (longest - length));
            for &symbol in &order[first..first + count] {
                let entries = [u16::from(symbol) << 8 | length as u16; FILL];
                let mut filled = 0;
                while filled < span {
                    self.entries[at + filled..][..FILL].copy_from_slice(&entries);
                    filled += FILL;
                }
                at += span;
            }
            first += count;
        }
    }

    /// Fills `out` from the lanes at `positions`, and moves those on.
    #[inline(always)]
    pub(super) fn decode<const LANES: usize>(
        &self,
        source: BitSource<'_>,
        positions: &mut [usize; LANES],
        out: &mut [u8],
    ) {
        let (each, mut done) = (out.len() / LANES, 0);
        let mut cursors = Cursors::new(source, *positions);
        let first = out.as_mut_ptr();
        loop {
            let safe_rounds = cursors.safe_rounds();
            let rounds = safe_rounds.min((each - done) / ROUND);
            // SAFETY: there are at most `safe_rounds` rounds, and they end within the first `each`
            // symbols of every lane's share.
            unsafe {
                self.rounds(&mut cursors, (first.add(done), each), rounds);
                done += rounds * ROUND;
                if rounds < safe_rounds {
                    self.round(&mut cursors, (first.add(done), each), each - done);
                    done = each;
                }
            }
            if done == each || rounds == 0 {
                break;
            }
        }
        for (lane, position) in positions.iter_mut().enumerate() {
            *position = cursors.position(lane);
            let share = lanes::share(out.len(), LANES, lane);
            let rest = &mut out[share.start + done..share.end];
            finish_lane(source, position, rest, |bits| self.lookup(bits));
        }
    }

    #[inline(always)]
    fn lookup(&self, bits: u64) -> (u8, u8) {
        // SAFETY: `shift` is at least 64 - MAX_CODE_LENGTH, so the index is below CODE_SPACE.
        let entry = unsafe { *self.entries.get_unchecked((bits >> self.shift) as usize) };
        entry.to_be_bytes().into()
    }

    /// # Safety
    /// As for so many calls of [`Self::round`], each [`ROUND`] bytes further on.
    #[inline(always)]
    unsafe fn rounds<const LANES: usize>(
        &self,
        cursors: &mut Cursors<'_, LANES>,
        (out, stride): (*mut u8, usize),
        rounds: usize,
    ) {
        #[cfg(target_arch = "x86_64")]
        if rounds > 0 && crate::base::cpu::has_avx2() {
            let table = (self.entries.as_ptr(), self.shift);
            // SAFETY: the features are there, the table is as in `lookup`, the rest is the caller's.
            return unsafe { super::rounds_x86::single(table, cursors, (out, stride), rounds) };
        }
        for round in 0..rounds {
            // SAFETY: the caller says so.
            unsafe { self.round(cursors, (out.add(round * ROUND), stride), ROUND) };
        }
    }

    /// Refills, and decodes up to [`ROUND`] `symbols` of each lane.
    ///
    /// # Safety
    /// The cursors have a safe round left, and each lane has room at `out + lane * stride`.
    #[inline(always)]
    unsafe fn round<const LANES: usize>(
        &self,
        cursors: &mut Cursors<'_, LANES>,
        (out, stride): (*mut u8, usize),
        symbols: usize,
    ) {
        // SAFETY: the caller says so.
        unsafe { cursors.refill() };
        for index in 0..symbols {
            for (lane, bits) in cursors.bits.iter_mut().enumerate() {
                let (symbol, length) = self.lookup(*bits);
                *bits = bits.wrapping_shl(length.into());
                // SAFETY: the caller says so.
                unsafe { *out.add(lane * stride + index) = symbol };
            }
        }
    }
}
