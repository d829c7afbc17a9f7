//! The fast levels: go to the next position that has a candidate, and take the best match there.
//!
//! A [`Sweep`] has marked the candidates, so finding the next is one bit scan. The candidates of
//! the following positions and the current offset compete, and conditional moves pick the winner.
//! What is left to mispredict is a long match or a long run. Where most matches are long, a block
//! goes to [`probe`] instead.
#![allow(unsafe_code)]

use std::hint::{cold_path, select_unpredictable};

use super::Strategy;
use super::probe::{self, Gauge};
use super::sweep::{FIRST, Found, SPAN, Sweep};
use super::window::Window;
use crate::base::{cpu, simd};
use crate::codec::lz::symbols::Sequence;

/// Bytes in one comparison.
const WIDE: usize = 32;
/// A shorter match costs more than its literals.
const SHORTEST: usize = 4;
/// Positions at which one comparison can see the shortest match begin.
const REPEAT_STRIDE: usize = WIDE - SHORTEST;
/// Positions that one load of the sweep's hits is sure to cover.
const HIT_STRIDE: usize = 56;
/// After this many literals in a row, only short spans are searched, ever further apart.
const PATIENCE: usize = 2048;
const SHORT_SPAN: usize = 128;

/// Compares the candidates of `RIVALS` more positions, two apart as neighbours mostly agree.
/// With `REPEATS`, also looks for matches at
/// the current offset, which pays in tables and machine code.
pub(super) struct Greedy<const RIVALS: usize, const REPEATS: bool> {
    sweep: Sweep,
    gauge: Gauge,
}

impl<const RIVALS: usize, const REPEATS: bool> Strategy for Greedy<RIVALS, REPEATS> {
    fn reset(&mut self, len: usize) {
        self.sweep.reset(len);
        self.gauge = Gauge::default();
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        // With more rivals, a sweep is slower on such data but no worse.
        if RIVALS <= 1 && self.gauge.says_probe() {
            let (table, out) = (self.sweep.table(window), &mut *out);
            cpu::dispatch(
                #[inline(always)]
                move || probe::parse(table, window, start, out),
            );
        } else {
            self.parse_by_sweeps(window, start, out);
        }
        self.gauge.learn(window.end - start, out);
    }
}

impl<const RIVALS: usize, const REPEATS: bool> Greedy<RIVALS, REPEATS> {
    /// With a table of up to 2^`most_bits` entries.
    pub(super) fn new(most_bits: u32) -> Self {
        Self { sweep: Sweep::new(most_bits), gauge: Gauge::default() }
    }

    fn parse_by_sweeps(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        // Every match has room for its shortest length, and the last hashes stay in the block.
        let limit = window.end.saturating_sub(SHORTEST + 1);
        let mut walk = Walk { anchor: start, at: start.max(FIRST), current: 1 };
        while walk.at < limit {
            let span = if walk.at - walk.anchor < PATIENCE { SPAN } else { SHORT_SPAN };
            let len = span.min(limit - walk.at);
            let found = cpu::dispatch(
                #[inline(always)]
                || self.sweep.run(window, walk.at, len),
            );
            out.reserve(len);
            let out = &mut *out;
            walk = cpu::dispatch(
                #[inline(always)]
                move || walk.through::<RIVALS, REPEATS>(window, found, len, out),
            );
            if walk.at - walk.anchor >= PATIENCE {
                walk.at += (walk.at - walk.anchor) / 4;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Walk {
    /// The end of the last match.
    anchor: usize,
    at: usize,
    /// The last match's offset: at most `at - 8`.
    current: usize,
}

impl Walk {
    /// Parses the `len` positions from `at` on, which `found` is the sweep of.
    #[inline(always)]
    fn through<const RIVALS: usize, const REPEATS: bool>(
        self,
        window: Window<'_>,
        found: &Found,
        len: usize,
        out: &mut Vec<Sequence>,
    ) -> Self {
        const { assert!(2 * RIVALS + 8 <= FIRST) };
        assert!(
            len <= SPAN && self.at + len + SHORTEST < window.end && self.current + 8 <= self.at
        );
        let stride = if REPEATS { REPEAT_STRIDE } else { HIT_STRIDE };
        let span = window.address(self.at);
        let room = window.end - self.at;
        let (mut index, mut current) = (0, self.current);
        let mut anchor = self.anchor.wrapping_sub(self.at);
        let spare = &mut out.spare_capacity_mut()[..len];
        let mut next = spare.as_mut_ptr();
        // SAFETY: reads are at most 8 bytes before and `WIDE` after a position up to `len`, which
        // the window's slack covers, or the same less an offset. No candidate is before `FIRST`,
        // so those of this position and its rivals leave the 8 bytes, and `current` was one of
        // them. `found.offsets` has zeros after the span. Each sequence moves `index` on, so
        // there are at most `len`.
        unsafe {
            let equal = |index: usize, offset: usize| {
                simd::equal_mask_wide(
                    &*span.add(index).cast(),
                    &*span.add(index).sub(offset).cast(),
                )
            };
            while index < len {
                let hit = found.hits_from(index).trailing_zeros() as usize;
                let mut repeat = usize::MAX;
                if REPEATS {
                    let bytes = equal(index, current);
                    let pairs = bytes & bytes >> 1;
                    repeat = (pairs & pairs >> 2).trailing_zeros() as usize;
                }
                let skipped = hit.min(repeat);
                if skipped >= stride {
                    cold_path();
                    index = (index + stride).min(len);
                    continue;
                }
                index += skipped;
                if REPEATS && index >= len {
                    cold_path();
                    index = len;
                    break;
                }
                let candidate = |ahead: usize| *found.offsets.get_unchecked(index + ahead) as usize;
                let mut offset =
                    select_unpredictable(REPEATS && repeat <= hit + 1, current, candidate(0));
                // Lengths count from the next position, so that a match may begin there.
                let reach = |offset: usize| equal(index + 1, offset).trailing_ones() as usize;
                let mut length = reach(offset);
                let first = offset;
                for ahead in 1..=RIVALS {
                    let rival = candidate(2 * ahead);
                    let rival = select_unpredictable(rival == 0, first, rival);
                    let rival_length = reach(rival);
                    offset = select_unpredictable(rival_length > length, rival, offset);
                    length = length.max(rival_length);
                }
                index += 1;
                let word = |at: *const u8| u64::from_le(at.sub(8).cast::<u64>().read_unaligned());
                let run = index.wrapping_sub(anchor);
                let difference = word(span.add(index)) ^ word(span.add(index).sub(offset));
                let mut before = (difference.leading_zeros() as usize / 8).min(run);
                if length == WIDE || index + length > room || before == 8 || length < SHORTEST - 1 {
                    cold_path();
                    let at = self.at + index;
                    length = window.match_length(at - offset, at);
                    if before == 8 {
                        before = window.match_length_before(at - offset, at, at - run);
                    }
                    if before + length < SHORTEST {
                        continue;
                    }
                }
                let (run, total) = ((run - before) as u32, (before + length) as u32);
                (*next).write(Sequence { run, length: total, offset: offset as u32 });
                next = next.add(1);
                index += length;
                (anchor, current) = (index, offset);
            }
            let count = next.offset_from_unsigned(spare.as_ptr());
            out.set_len(out.len() + count);
        }
        Self { anchor: self.at.wrapping_add(anchor), at: self.at + index, current }
    }
}
