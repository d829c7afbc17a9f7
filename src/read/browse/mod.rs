//! What a mount needs that no other reader does.

pub(super) mod outline;

use super::archive::Archive;
use super::catalog::select::EntryId;
use crate::error::Error;
use crate::format::limits;

const INDEX_BITS: u32 = limits::ENTRIES.most.ilog2();

impl EntryId {
    /// The id as one number, in the same order. It has 63 bits in an archive of 128 TiB.
    pub(crate) fn number(self) -> u64 {
        self.origin << INDEX_BITS | self.index as u64
    }

    pub(crate) fn from_number(number: u64) -> Self {
        Self { origin: number >> INDEX_BITS, index: (number % limits::ENTRIES.most) as usize }
    }
}

impl Archive {
    /// The damage that all readers of this archive have made up for so far.
    pub(crate) fn overcome_damage(&self) -> impl Iterator<Item = Error> {
        self.seekable().into_iter().flat_map(|seekable| seekable.overcome_damage())
    }
}
