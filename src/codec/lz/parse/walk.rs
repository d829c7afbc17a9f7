//! Choosing matches among the candidates that a sweep has found.
//!
//! Finding the next candidate is one bit scan. Those of two or three later positions, the next long
//! match and the current offset compete, and conditional moves pick the winner. What is left to mispredict is a long match
//! or a long run. Each step still waits for the length of the match before it, so the two halves of
//! a span are walked in turns, and joined afterwards.
#![allow(unsafe_code)]

use std::hint::{cold_path, select_unpredictable};

use super::entries::FIRST;
use super::far::FAR_STRIDE;
use super::sweep::{Found, SPAN};
use super::window::Window;
use crate::base::simd;
use crate::codec::lz::symbols::{MIN_MATCH, Sequence};

/// Bytes in one comparison.
const WIDE: usize = 32;
/// A shorter match costs more than its literals, unless it repeats the current offset.
pub(super) const SHORTEST: usize = 4;
/// Positions at which one comparison can see the shortest match begin.
const REPEAT_STRIDE: usize = WIDE - SHORTEST;
/// Positions that one load of the sweep's hits is sure to cover.
const HIT_STRIDE: usize = 56;

/// How far after a candidate its rivals are. Neighbours mostly have the same offset.
const RIVAL_DISTANCES: [usize; 3] = [3, 7, 5];
/// The current offset costs no bits, so a rival must be longer by more than this many bytes.
const REPEAT_BONUS: usize = 2;
/// A long match that was noticed just behind a position has mostly been taken already.
const FAR_LEAD: usize = 4;

/// How far the parse of a block has come.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    /// The end of the last match.
    pub(super) anchor: usize,
    pub(super) at: usize,
    /// The last match's offset: at most `at - 8`.
    pub(super) current: usize,
}

/// The positions of one sweep.
#[derive(Clone, Copy)]
struct Span<'a> {
    window: Window<'a>,
    found: &'a Found,
    start: usize,
    len: usize,
}

/// A walk through half of a span. Its positions count from the span's start.
#[derive(Clone, Copy)]
struct Half {
    index: usize,
    anchor: usize,
    current: usize,
    /// Where its next sequence goes.
    next: *mut Sequence,
}

impl Walk {
    /// Parses the `len` positions from `at` on, which `found` is the sweep of.
    #[inline(always)]
    pub(super) fn through<const RIVALS: usize, const REPEATS: bool, const FAR: bool>(
        self,
        window: Window<'_>,
        found: &Found,
        len: usize,
        out: &mut Vec<Sequence>,
    ) -> Self {
        let Self { anchor, at: start, current } = self;
        assert!(len <= SPAN && start + len + SHORTEST < window.end && current + 8 <= start);
        let (span, middle) = (Span { window, found, start, len }, len / 2);
        out.reserve(len);
        let spare = out.spare_capacity_mut()[..len].as_mut_ptr().cast::<Sequence>();
        // SAFETY: the assertion is what `step` asks of the span and of `current`. Each step moves
        // `index` on, so a half writes no more sequences than it has positions, and stays in its
        // own part of `spare`. Only those that were written are read, moved or counted.
        unsafe {
            let late = spare.add(middle);
            let mut first =
                Half { index: 0, anchor: anchor.wrapping_sub(start), current, next: spare };
            let mut second = Half { index: middle, anchor: middle, current, next: late };
            while first.index < middle && second.index < len {
                first.step::<RIVALS, REPEATS, FAR>(span);
                second.step::<RIVALS, REPEATS, FAR>(span);
            }
            while first.index < middle {
                first.step::<RIVALS, REPEATS, FAR>(span);
            }
            while second.index < len {
                second.step::<RIVALS, REPEATS, FAR>(span);
            }

            let later =
                std::slice::from_raw_parts_mut(late, second.next.offset_from_unsigned(late));
            let kept = restart(later, start + middle, start.wrapping_add(first.anchor));
            second.next.sub(kept).copy_to(first.next, kept);
            out.set_len(out.len() + first.next.offset_from_unsigned(spare) + kept);
            let Half { anchor, current, .. } = if kept == 0 { first } else { second };
            let at = start + first.index.max(second.index);
            Self { anchor: start.wrapping_add(anchor), at, current }
        }
    }
}

/// Makes `sequences`, which begin at `start`, begin at `anchor` instead. Returns how many are left
/// at their end.
#[inline(always)]
fn restart(sequences: &mut [Sequence], start: usize, anchor: usize) -> usize {
    let (mut end, count) = (start, sequences.len());
    for (index, sequence) in sequences.iter_mut().enumerate() {
        end += (sequence.run + sequence.length) as usize;
        if end >= anchor + SHORTEST {
            let left = (end - anchor) as u32;
            sequence.length = sequence.length.min(left);
            sequence.run = left - sequence.length;
            return count - index;
        }
    }
    0
}

impl Half {
    /// Moves `index` on, and writes at most one sequence.
    ///
    /// # Safety
    /// `index` is within the span, which ends [`SHORTEST`] bytes before the window does. `current`
    /// leaves 8 bytes before it, and `next` has room.
    #[inline(always)]
    unsafe fn step<const RIVALS: usize, const REPEATS: bool, const FAR: bool>(
        &mut self,
        span: Span<'_>,
    ) {
        const { assert!(RIVALS <= RIVAL_DISTANCES.len() && RIVAL_DISTANCES[1] + 8 <= FIRST) };
        let shortest = if REPEATS { MIN_MATCH } else { SHORTEST };
        let stride = if REPEATS { REPEAT_STRIDE } else { HIT_STRIDE };
        let Span { window, found, start, len } = span;
        let (bytes, room) = (window.address(start), window.end - start);
        let Self { mut index, anchor, current, next } = *self;
        // SAFETY: reads are at most 8 bytes before and `WIDE` after a position up to `len`, which
        // the window's slack covers, or the same less an offset. No candidate is before `FIRST`,
        // so those of this position and its rivals leave the 8 bytes, and `current` is one of
        // them afterwards. A far offset leaves them from the span's start. Both arrays of offsets
        // have misses after the span, and no rival is further on than the second.
        unsafe {
            let equal = |index: usize, offset: usize| {
                simd::equal_mask_wide(
                    &*bytes.add(index).cast(),
                    &*bytes.add(index).sub(offset).cast(),
                )
            };
            let hit = found.hits_from(index).trailing_zeros() as usize;
            let mut repeat = usize::MAX;
            if REPEATS {
                let singles = equal(index, current);
                repeat = (singles & singles >> 1 & singles >> 2).trailing_zeros() as usize;
            }
            let skipped = hit.min(repeat);
            if skipped >= stride || REPEATS && index + skipped >= len {
                cold_path();
                self.index = (index + stride).min(len);
                return;
            }
            index += skipped;
            let candidate = |ahead: usize| *found.offsets.get_unchecked(index + ahead) as usize;
            let repeats = REPEATS && repeat <= hit + 1;
            let mut offset = select_unpredictable(repeats, current, candidate(0));
            // Lengths count from the next position, so that a match may begin there.
            let reach = |offset: usize| equal(index + 1, offset).trailing_ones() as usize;
            let (first, first_length) = (offset, reach(offset));
            let mut to_beat = first_length + select_unpredictable(repeats, REPEAT_BONUS, 0);
            let far = *found.far_offsets.get_unchecked((index + FAR_LEAD) / FAR_STRIDE) as usize;
            #[expect(clippy::needless_range_loop, reason = "the far offset is one more turn")]
            for number in 0..RIVALS + usize::from(FAR) {
                let rival = if number < RIVALS { candidate(RIVAL_DISTANCES[number]) } else { far };
                let rival_length = reach(rival);
                offset = select_unpredictable(rival_length > to_beat, rival, offset);
                to_beat = to_beat.max(rival_length);
            }
            let mut length = select_unpredictable(offset == first, first_length, to_beat);
            index += 1;
            let word = |at: *const u8| u64::from_le(at.sub(8).cast::<u64>().read_unaligned());
            let run = index.wrapping_sub(anchor);
            let difference = word(bytes.add(index)) ^ word(bytes.add(index).sub(offset));
            let mut before = (difference.leading_zeros() as usize / 8).min(run);
            // One of these is negative if the match may be longer at either end, is too short, or
            // leaves the block. Separate tests take twice the instructions.
            let margins = (WIDE - 1).wrapping_sub(length | (before * (WIDE / 8)))
                | (before + length).wrapping_sub(shortest)
                | room.wrapping_sub(index + length);
            if (margins as isize) < 0 {
                cold_path();
                let at = start + index;
                length = window.match_length(at - offset, at);
                if before == 8 {
                    before = window.match_length_before(at - offset, at, at - run);
                }
                if before + length < shortest {
                    self.index = index;
                    return;
                }
            }
            let (run, total) = ((run - before) as u32, (before + length) as u32);
            next.write(Sequence { run, length: total, offset: offset as u32 });
            index += length;
            *self = Self { index, anchor: index, current: offset, next: next.add(1) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_half_goes_on_from_where_the_first_has_ended() {
        let restarted = |anchor| {
            // Matches at 102..110 and 113..120.
            let mut all = [(2, 8), (3, 7)].map(|(run, length)| Sequence { run, length, offset: 9 });
            let kept = restart(&mut all, 100, anchor);
            Vec::from_iter(all[2 - kept..].iter().map(|it| (it.run, it.length)))
        };
        assert_eq!(restarted(90), [(12, 8), (3, 7)]);
        assert_eq!(restarted(106), [(0, 4), (3, 7)]);
        assert_eq!(restarted(107), [(6, 7)]);
        assert_eq!(restarted(117), []);
    }
}
