//! Which records are sound? Frames, scanning after damage, mending, proving and opening.

pub(super) mod corrections;
pub(super) mod ending;
pub(super) mod front;
pub(super) mod input;
mod proof;
pub(super) mod protection;
pub(super) mod scanner;
pub(super) mod seekable;
pub(super) mod segment;
mod signature;
pub(super) mod tail;
#[cfg(all(test, feature = "encryption"))]
mod tests;
pub(super) mod unlocking;

/// Where bytes are, and where they belong. The two differ after an insertion or a deletion.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    /// Counted in the input as it is now.
    pub(super) position: u64,
    /// Counted in the archive as it was written, as frames and the index do.
    pub(super) offset: u64,
}

impl Place {
    pub(super) fn at(offset: u64) -> Self {
        Self { position: offset, offset }
    }

    pub(super) fn after(self, len: u64) -> Self {
        Self { position: self.position + len, offset: self.offset + len }
    }
}
