//! The last record (SPEC.md, "Trailer").

use super::record::Frame;
use crate::base::bits::Malformed;
use crate::base::fields::Fields;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Trailer {
    /// Where the first index record is.
    pub(crate) index: u64,
    pub(crate) entries: u64,
    /// The sum of their sizes, or the greatest number if that is greater.
    pub(crate) size: u64,
    /// The CRC of the frames before, which ties the records to this archive.
    pub(crate) chain: u32,
}

/// What is known of an archive only once its trailer is written.
#[derive(Clone, Copy)]
pub(crate) struct Ended {
    /// The size of its file.
    pub(crate) size: u64,
    pub(crate) chain: u32,
}

impl Trailer {
    pub(crate) const SIZE: usize = 28;
    pub(crate) const RECORD_SIZE: usize = Frame::SIZE + Self::SIZE;

    /// Adds a record to the chain, unless a reader might skip it.
    pub(crate) fn link(&mut self, frame: &Frame) {
        if !frame.kind.is_skippable() {
            let mut chain = crc32fast::Hasher::new_with_initial(self.chain);
            // A frame followed by its own CRC always hashes alike, so that part is left out.
            chain.update(&frame.encode()[..Frame::CHECKED]);
            self.chain = chain.finalize();
        }
    }

    pub(crate) fn count(&mut self, entry_size: u64) {
        self.entries += 1;
        self.size = self.size.saturating_add(entry_size);
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let numbers = [self.index, self.entries, self.size].map(u64::to_le_bytes);
        [numbers.as_flattened(), &self.chain.to_le_bytes()].concat()
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields::new(payload);
        let (index, entries, size) = (fields.u64()?, fields.u64()?, fields.u64()?);
        let trailer = Self { index, entries, size, chain: fields.u32()? };
        fields.finish().map(|()| trailer)
    }
}
