//! The entries of the hash tables of levels 1 to 7.
//!
//! A position's *key* is a slot above a *tag*: eight more bits of its hash. Its entry is the
//! position modulo 2^24 above that tag. Tags settle most failed lookups without touching the window.

/// An entry tells its position modulo this. One that is older stands for a wrong, later position.
pub(super) const POSITIONS: usize = 1 << 24;
/// No candidate from [`exchange`] is before this position, so a parser may look a little before any of them.
pub(super) const FIRST: usize = 16;
/// The offset that stands where there is no candidate. It is safe to try anywhere, so a parser need
/// not tell it from the others.
pub(super) const MISS: u32 = 1;

/// The entry for the position `at`, whose key is `key`.
#[inline(always)]
pub(super) fn entry(at: usize, key: u32) -> u32 {
    (at as u32) << 8 | key & 0xff
}

/// Enters `at` under `key`. Returns the offset of the position that was there, if that has the same
/// tag and the offset is at most `farthest`.
#[inline(always)]
pub(super) fn exchange(table: &mut [u32], key: u32, at: usize, farthest: usize) -> Option<u32> {
    let own = entry(at, key);
    let earlier = std::mem::replace(&mut table[(key >> 8) as usize], own);
    // Tags that differ make this far too great, and so does a later position.
    let offset = own.wrapping_sub(earlier).rotate_right(8);
    (offset.wrapping_sub(1) < farthest.min(POSITIONS - 1) as u32).then_some(offset)
}
