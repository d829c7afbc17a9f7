//! Sequences in the form that is quickest to copy.

/// Sequences in a batch: 8 KiB of fields, and too few for their sums to overflow.
pub(super) const BATCH: usize = 512;
/// Match sources are fetched this many sequences early.
pub(super) const AHEAD: usize = 16;
/// What is copied for every match before its length is looked at.
pub(super) const MATCH_COPY: usize = 32;

/// The values that tokens have yet to take. Each slice has eight spare ones at its end.
pub(super) struct Values<'a> {
    /// Each below 2^18.
    pub(super) runs: &'a [u32],
    pub(super) lengths: &'a [u32],
    /// The current offset first. Each from 1 to 2^27.
    pub(super) offsets: &'a [u32],
}

/// How far a block has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    pub(super) literals: u32,
    pub(super) bytes: u32,
    /// The earliest source of any match, from the block's start.
    pub(super) earliest: i32,
}

#[repr(C, align(32))]
pub(super) struct Batch {
    pub(super) runs: [u32; BATCH],
    pub(super) lengths: [u32; BATCH],
    /// The offset, up to [`MATCH_COPY`]: a match no longer than this is done in one copy.
    pub(super) limits: [u32; BATCH],
    /// From the block's start.
    pub(super) sources: [i32; BATCH + AHEAD],
}

impl Default for Batch {
    fn default() -> Self {
        let zeros = [0; BATCH];
        Self { runs: zeros, lengths: zeros, limits: zeros, sources: [0; BATCH + AHEAD] }
    }
}
