//! A second, sparse table, which finds long matches anywhere in the window.
//!
//! A table that takes every position forgets within a megabyte, and knows only the latest copy of a
//! few bytes. This one takes few positions, under a hash of sixteen bytes. They are chosen by their
//! content, so that two copies of a text choose the same ones. A sweep takes the one with the lowest
//! tag in each [`FAR_STRIDE`], and a probe takes the one where its last match ended.

use std::hint::select_unpredictable;

use super::entries::{self, FIRST, MISS};
use super::table_bits;
use super::window::Window;
use crate::base::buffer::Buffer;
use crate::base::simd;

/// A sweep enters one of this many positions. Twice as many gain 0.5%, for a twelfth more time.
pub(super) const FAR_STRIDE: usize = 32;
/// The table has an entry for at most this many bytes of the window. A larger one gains 0.1%.
const BYTES_PER_ENTRY: usize = 64;
/// Odd, and with bits spread evenly: 2^64 over the golden ratio, and over the root of two.
const MULTIPLIERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xb504_f333_f9de_6485];

/// The table, and the lookups of one span while they wait for the cache.
#[derive(Default)]
pub(super) struct FarTable {
    entries: Buffer<u32>,
    bits: u32,
    /// The position and the key of each lookup.
    waiting: Vec<(u32, u32)>,
}

impl FarTable {
    /// Forgets everything and prepares for a window of `len` bytes.
    pub(super) fn reset(&mut self, len: usize) {
        self.bits = table_bits(len / BYTES_PER_ENTRY, 24);
        self.entries.zeroed(1 << self.bits);
    }

    /// Enters `at`, and returns the offset of its candidate.
    #[inline(always)]
    pub(super) fn exchange(&mut self, window: Window<'_>, at: usize) -> Option<u32> {
        let key = key(window, at, self.bits);
        entries::exchange(&mut self.entries, key, at, at.saturating_sub(FIRST))
    }

    /// Chooses the positions of the span from `start`, given a sweep's `entries` for it, and asks
    /// the cache for their slots.
    #[inline(always)]
    pub(super) fn choose(&mut self, window: Window<'_>, start: usize, entries: &[u32]) {
        let (strides, table, bits) =
            (entries.as_chunks::<FAR_STRIDE>().0, &*self.entries, self.bits);
        self.waiting.resize(strides.len(), (0, 0));
        for (index, (entries, lookup)) in strides.iter().zip(&mut self.waiting).enumerate() {
            // The swap puts the tag above the low byte of the position. An array's own `map` is not
            // always inlined, and is then not compiled for wide vectors.
            let ranks = entries.iter().map(|&entry| (entry as u16).swap_bytes());
            let lowest = ranks.fold(u16::MAX, u16::min);
            let first = start + index * FAR_STRIDE;
            let at = first + usize::from((lowest as u8).wrapping_sub(first as u8));
            let key = key(window, at, bits);
            simd::prefetch(table, (key >> 8) as usize);
            *lookup = (at as u32, key);
        }
    }

    /// Looks up and enters the chosen positions. A long match is noticed somewhere along its length,
    /// so each stride gets the offset of the next one that was found, or [`MISS`]. None of them
    /// reaches from `start` to before [`FIRST`].
    #[inline(always)]
    pub(super) fn look_up(&mut self, window: Window<'_>, start: usize, offsets: &mut [u32]) {
        let table = &mut *self.entries;
        let (offsets, beyond) = offsets.split_at_mut(self.waiting.len());
        beyond.fill(MISS);
        let mut next = MISS;
        for (&(at, key), offset) in self.waiting.iter().zip(offsets).rev() {
            let found = entries::exchange(table, key, at as usize, start - FIRST);
            next = select_unpredictable(found.is_some(), found.unwrap_or_default(), next);
            window.prefetch((at - next) as usize);
            *offset = next;
        }
    }
}

/// The key of the sixteen bytes from `at`, in a table of 2^`bits` entries.
#[inline(always)]
fn key(window: Window<'_>, at: usize, bits: u32) -> u32 {
    let words = window.bytes::<16>(at).as_chunks::<8>().0;
    let mixed = |half: usize| u64::from_le_bytes(words[half]).wrapping_mul(MULTIPLIERS[half]);
    (mixed(0).wrapping_add(mixed(1)) >> (56 - bits)) as u32
}
