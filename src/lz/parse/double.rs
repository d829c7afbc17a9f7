//! Level 3: one table for long matches and one for short ones.
//!
//! A short hash alone finds the nearest match, which is seldom the longest. The long table
//! remembers the rarer, better ones, and is asked one byte further on too.

use std::hint::select_unpredictable;

use super::window::{TaggedTable, Window, hash};
use super::{Strategy, table_bits};
use crate::base::buffer::Buffer;
use crate::base::cpu;
use crate::lz::symbols::Sequence;

const LONG: u32 = 8;
const SHORT: u32 = 5;
/// Together 768 KiB, which fits the L2 cache.
const LONG_BITS: u32 = 17;
const SHORT_BITS: u32 = 16;
/// After this many literals in a row, the search moves a byte faster.
const PATIENCE: usize = 128;
const SHORTEST: usize = 4;

#[derive(Default)]
pub(super) struct Double {
    slots: Buffer<u32>,
    long_len: usize,
    short_len: usize,
}

impl Strategy for Double {
    fn reset(&mut self, len: usize) {
        self.long_len = 1 << table_bits(len, LONG_BITS);
        self.short_len = 1 << table_bits(len, SHORT_BITS);
        self.slots.zeroed(self.long_len + self.short_len);
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        let (long, short) =
            self.slots[..self.long_len + self.short_len].split_at_mut(self.long_len);
        cpu::dispatch(
            #[inline(always)]
            move || parse(TaggedTable::new(long), TaggedTable::new(short), window, start, out),
        );
    }
}

#[inline(always)]
fn parse(
    mut long: TaggedTable<'_>,
    mut short: TaggedTable<'_>,
    window: Window<'_>,
    start: usize,
    out: &mut Vec<Sequence>,
) {
    let limit = window.end.saturating_sub(SHORTEST + 2);
    let (mut anchor, mut at) = (start, start.max(1));
    let (mut current, mut previous) = (1, 1);
    while at < limit {
        let (word, next_word) = (window.u64(at), window.u64(at + 1));
        let by_long = long.replace(hash::<LONG>(word), at);
        let by_short = short.replace(hash::<SHORT>(word), at);
        let (found, length, offset);
        if window.u32(at + 1 - current) == next_word as u32 {
            (found, offset) = (at + 1, current);
            length = window.match_length(found - offset, found);
        } else if (by_long.is_likely() | by_short.is_likely()) && by_long.offset() != 0 {
            let by_next = long.replace(hash::<LONG>(next_word), at + 1);
            let here = select_unpredictable(by_long.is_likely(), by_long, by_short).offset();
            let next = select_unpredictable(by_next.is_likely(), by_next.offset(), here);
            let length_here = window.match_length(at - here, at);
            let length_next = window.match_length(at + 1 - next, at + 1);
            let later = length_next > length_here;
            found = at + usize::from(later);
            length = select_unpredictable(later, length_next, length_here);
            offset = select_unpredictable(later, next, here);
            if length < SHORTEST || offset == 0 {
                at += 1;
                continue;
            }
        } else {
            at += 1 + (at - anchor) / PATIENCE;
            continue;
        }
        window.emit(anchor, (found, length, offset), out);
        previous = select_unpredictable(offset == current, previous, current);
        current = offset;

        let inside = window.u64(at + 2);
        long.replace(hash::<LONG>(inside), at + 2);
        short.replace(hash::<SHORT>(inside), at + 2);
        at = found + length;
        long.replace(hash::<LONG>(window.u64(at - 2)), at - 2);
        short.replace(hash::<SHORT>(window.u64(at - 1)), at - 1);

        while at < limit && window.u32(at) == window.u32(at - previous) {
            (current, previous) = (previous, current);
            let length = window.match_length(at - current, at);
            out.push(Sequence { run: 0, length: length as u32, offset: current as u32 });
            long.replace(hash::<LONG>(window.u64(at)), at);
            short.replace(hash::<SHORT>(window.u64(at)), at);
            at += length;
        }
        anchor = at;
    }
}
