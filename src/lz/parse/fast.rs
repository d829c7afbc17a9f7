//! Levels 1 and 2: one hash table, and the first match wins.

use super::window::{TaggedTable, Window, hash};
use super::{Strategy, table_bits};
use crate::base::buffer::Buffer;
use crate::base::cpu;
use crate::lz::symbols::Sequence;

/// After this many literals in a row, the search moves a byte faster.
const PATIENCE: usize = 64;
/// A shorter match costs more than its literals.
const SHORTEST: usize = 4;

/// Hashes `BYTES` bytes.
pub(super) struct Fast<const BYTES: u32> {
    slots: Buffer<u32>,
    most_bits: u32,
    bits: u32,
}

impl<const BYTES: u32> Fast<BYTES> {
    pub(super) fn new(most_bits: u32) -> Self {
        Self { slots: Buffer::default(), most_bits, bits: 0 }
    }
}

impl<const BYTES: u32> Strategy for Fast<BYTES> {
    fn reset(&mut self, len: usize) {
        self.bits = table_bits(len, self.most_bits);
        self.slots.zeroed(1 << self.bits);
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        let slots = &mut self.slots[..1 << self.bits];
        cpu::dispatch(
            #[inline(always)]
            move || parse::<BYTES>(TaggedTable::new(slots), window, start, out),
        );
    }
}

#[inline(always)]
fn parse<const BYTES: u32>(
    mut table: TaggedTable<'_>,
    window: Window<'_>,
    start: usize,
    out: &mut Vec<Sequence>,
) {
    let limit = window.end.saturating_sub(SHORTEST + 2);
    let (mut anchor, mut at, mut current) = (start, start.max(1), 1);
    while at < limit {
        // Two positions to a turn: their loads overlap, and they share the loop's branches.
        let (word, next_word) = (window.u64(at), window.u64(at + 1));
        let first = table.replace(hash::<BYTES>(word), at);
        let second = table.replace(hash::<BYTES>(next_word), at + 1);
        let (found, offset) = if window.u32(at + 1 - current) == next_word as u32 {
            (at + 1, current)
        } else if first.is_likely() {
            (at, first.offset())
        } else if second.is_likely() {
            (at + 1, second.offset())
        } else {
            at += 2 + (at - anchor) / PATIENCE;
            continue;
        };
        let length = window.match_length(found - offset, found);
        if length < SHORTEST || offset == 0 {
            at += 2;
            continue;
        }
        window.emit(anchor, (found, length, offset), out);
        table.replace(hash::<BYTES>(window.u64(at + 2)), at + 2);
        (at, current) = (found + length, offset);
        anchor = at;
        table.replace(hash::<BYTES>(window.u64(at - 2)), at - 2);
    }
}
