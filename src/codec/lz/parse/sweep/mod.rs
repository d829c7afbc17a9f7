//! A match finder that looks up a whole span of positions before any match is chosen.
//!
//! A parser that asks its table one position at a time waits for the answer and then mispredicts
//! it. Here hashing, the table and the comparison of tags are three loops without a branch, in
//! which all cache misses overlap. It enters more positions than such a parser, in less time.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

use super::entries::{self, FIRST, MISS};
use super::far::{FAR_STRIDE, FarTable};
use super::table_bits;
use super::window::Window;
use crate::base::buffer::Buffer;

/// The most positions in one sweep: its arrays take a quarter of the L1 cache.
pub(super) const SPAN: usize = 1024;
/// Sweeps are made of groups of this many positions.
const GROUP: usize = 32;

/// Odd, and with bits spread evenly: 2^32 over the golden ratio, and over the root of two.
const MULTIPLIERS: [u32; 2] = [0x9e37_79b1, 0xb504_f333];

/// How the bytes at a position give its slot and its tag.
#[derive(Clone, Copy)]
struct Hash {
    /// Of a slot's number.
    bits: u32,
    /// It covers the four bytes at the position, and the four this much further on.
    gap: usize,
}

/// The table of the fast levels, and what it gave for the latest span.
pub(super) struct Sweep {
    table: Buffer<u32>,
    most_bits: u32,
    hash: Hash,
    /// Every position in the table is at most this.
    entered: usize,
    found: Box<Found>,
}

/// The result of a sweep, by position in its span. Misses follow the span.
#[repr(C, align(64))]
pub(super) struct Found {
    /// The offset of each position's candidate, or [`MISS`]. None reaches back before [`FIRST`].
    pub(super) offsets: [u32; SPAN + GROUP],
    entries: [u32; SPAN],
    /// What a [`FarTable`] gave for each [`FAR_STRIDE`] positions, if there is one.
    pub(super) far_offsets: [u32; SPAN / FAR_STRIDE + 1],
    /// One bit for each position that has a candidate.
    hits: [u8; SPAN / 8 + 8],
}

impl Found {
    /// At least 57 bits that say which positions from `index` on have a candidate.
    #[inline(always)]
    pub(super) fn hits_from(&self, index: usize) -> u64 {
        let bytes = self.hits[index / 8 % (SPAN / 8)..].first_chunk().expect("eight spare bytes");
        u64::from_le_bytes(*bytes) >> (index % 8)
    }
}

impl Sweep {
    /// With a table of up to 2^`most_bits` entries.
    pub(super) fn new(most_bits: u32) -> Self {
        assert!((8..=24).contains(&most_bits));
        let found =
            Found { offsets: [0; _], entries: [0; _], far_offsets: [MISS; _], hits: [0; _] };
        Self {
            table: Buffer::default(),
            most_bits,
            hash: Hash { bits: 0, gap: 0 },
            entered: FIRST,
            found: Box::new(found),
        }
    }

    /// Hashes so many bytes from now on. What was entered under another number is no longer found.
    pub(super) fn set_hashed(&mut self, bytes: u32) {
        assert!((4..=8).contains(&bytes));
        self.hash.gap = bytes as usize - 4;
    }

    /// Forgets everything and prepares for a window of `len` bytes.
    pub(super) fn reset(&mut self, len: usize) {
        self.hash.bits = table_bits(len, self.most_bits);
        self.entered = FIRST;
        self.table.scratch(1 << self.hash.bits).fill((FIRST as u32) << 8);
    }

    /// The table, to look up single positions of the window's last block in.
    #[inline(always)]
    pub(super) fn table(&mut self, window: Window<'_>) -> Table<'_> {
        self.entered = self.entered.max(window.end);
        Table { entries: &mut self.table[..1 << self.hash.bits], hash: self.hash }
    }

    /// Looks up the `len` positions from `start` on, at most [`SPAN`], and enters one in `STEP`. They
    /// come after all earlier ones and not before [`FIRST`], and end within the window. The cache
    /// misses of `far` overlap with the sweep's own work.
    #[inline(always)]
    pub(super) fn run<const STEP: usize>(
        &mut self,
        window: Window<'_>,
        start: usize,
        len: usize,
        mut far: Option<&mut FarTable>,
    ) -> &Found {
        assert!(start >= self.entered && len <= SPAN);
        self.entered = start + len;
        let (whole, found) = (len.next_multiple_of(GROUP), &mut *self.found);
        let (slots, entries) = (&mut found.offsets[..whole], &mut found.entries[..whole]);
        self.hash.fill(window, start, slots, entries);
        if let Some(far) = &mut far {
            far.choose(window, start, &entries[..len]);
        }

        let table = &mut self.table[..1 << self.hash.bits];
        let mut exchange = |slot: &mut u32, entry: u32, enters: bool| {
            // SAFETY: `fill` leaves `bits` bits in each slot.
            let place = unsafe { table.get_unchecked_mut(*slot as usize) };
            *slot = *place;
            if enters {
                *place = entry;
            }
        };
        let (eights, rest) = slots[..len].as_chunks_mut::<8>();
        for (slots, entries) in eights.iter_mut().zip(entries.as_chunks::<8>().0) {
            for index in 0..8 {
                exchange(&mut slots[index], entries[index], index % STEP == 0);
            }
        }
        for (slot, &entry) in rest.iter_mut().zip(&entries[len & !7..]) {
            exchange(slot, entry, true);
        }
        // An entry that finds itself is no hit.
        slots[len..].copy_from_slice(&entries[len..]);

        if let Some(far) = far {
            far.look_up(window, start, &mut found.far_offsets);
        }
        compare(slots, entries, &mut found.hits);
        found.offsets[whole..][..GROUP].fill(MISS);
        found.hits[whole / 8..][..8].fill(0);
        found
    }
}

/// A sweep's table, lent to a parser that picks its positions one by one.
pub(super) struct Table<'a> {
    entries: &'a mut [u32],
    hash: Hash,
}

impl Table<'_> {
    /// Enters `N` positions from `at` on, which is not before [`FIRST`], and returns the offsets of
    /// their candidates.
    #[inline(always)]
    pub(super) fn exchange<const N: usize>(
        &mut self,
        window: Window<'_>,
        at: usize,
    ) -> [Option<u32>; N] {
        let (bytes, mut offsets) = (window.bytes::<16>(at), [None; N]);
        for (index, offset) in offsets.iter_mut().enumerate() {
            let key = self.hash.key(bytes[index..].first_chunk().expect("at most nine positions"));
            *offset = entries::exchange(self.entries, key, at + index, at - FIRST);
        }
        offsets
    }
}

impl Hash {
    /// A slot, above a tag of eight bits.
    #[inline(always)]
    fn key(self, bytes: &[u8; 8]) -> u32 {
        let word = u64::from_le_bytes(*bytes);
        let first = (word as u32).wrapping_mul(MULTIPLIERS[0]);
        let second = ((word >> (8 * self.gap)) as u32).wrapping_mul(MULTIPLIERS[1]);
        first.wrapping_add(second) >> (24 - self.bits)
    }

    /// Gives each position its slot in the table and its entry.
    #[inline(always)]
    fn fill(self, window: Window<'_>, start: usize, slots: &mut [u32], entries: &mut [u32]) {
        #[cfg(target_arch = "x86_64")]
        if crate::base::cpu::has_avx512() {
            // SAFETY: the features are there.
            return unsafe { avx512::hash(self, window, start, slots, entries) };
        } else if crate::base::cpu::has_avx2() {
            // SAFETY: the feature is there.
            return unsafe { avx2::hash(self, window, start, slots, entries) };
        }
        let groups =
            slots.as_chunks_mut::<GROUP>().0.iter_mut().zip(entries.as_chunks_mut::<GROUP>().0);
        for (start, (slots, entries)) in (start..).step_by(GROUP).zip(groups) {
            let bytes = window.bytes::<{ GROUP + 8 }>(start);
            for index in 0..GROUP {
                let key = self.key(bytes[index..].first_chunk().expect("eight bytes to spare"));
                (slots[index], entries[index]) = (key >> 8, entries::entry(start + index, key));
            }
        }
    }
}

/// Turns the entries that were `found` into offsets where their tags agree, and marks those.
#[inline(always)]
fn compare(found: &mut [u32], entries: &[u32], hits: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if crate::base::cpu::has_avx512() {
        // SAFETY: the features are there.
        return unsafe { avx512::compare(found, entries, hits) };
    } else if crate::base::cpu::has_avx2() {
        // SAFETY: the feature is there.
        return unsafe { avx2::compare(found, entries, hits) };
    }
    let eights = found.as_chunks_mut::<8>().0.iter_mut().zip(entries.as_chunks::<8>().0);
    for ((found, entries), hits) in eights.zip(hits) {
        *hits = 0;
        for index in 0..8 {
            let difference = entries[index].wrapping_sub(found[index]);
            let offset = if difference as u8 == 0 { difference >> 8 } else { 0 };
            *hits |= u8::from(offset != 0) << index;
            found[index] = offset.max(MISS);
        }
    }
}
