//! The fields that open a block.

use crate::base::bits::{BitReader, BitWriter, Malformed};
use crate::codec::filter::Filter;

/// In format 2 this refusal means "newer".
pub(crate) const UNKNOWN_KIND: &str = "a block is of an unknown kind";

const SIZE_BITS: u32 = 18;
/// The most content in one block.
pub(crate) const MAX_BLOCK: usize = 1 << SIZE_BITS;
/// The longest header of a stored block, in bytes.
pub(super) const MAX_STORED_HEADER: usize = 4;

pub(super) const SLOT_BITS: u32 = 4;
/// How many codes a segment can hold on to for each stream.
pub(super) const SLOTS: usize = 1 << SLOT_BITS;
/// The field that says how wide the lane lengths are.
pub(super) const LANE_WIDTH_BITS: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Stored,
    Huffman,
    Lz,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) kind: Kind,
    pub(crate) size: usize,
    /// The file's last block, whose size is whatever is left.
    pub(crate) is_last: bool,
    pub(crate) filter: Option<Filter>,
}

impl Header {
    #[inline(always)]
    pub(super) fn write(&self, out: &mut BitWriter<'_>) {
        out.write((self.kind as u64) << 1 | u64::from(self.is_last), 3);
        if !self.is_last {
            out.write(self.size as u64 - 1, SIZE_BITS);
        }
        match self.filter {
            None => out.write(0, 1),
            Some(filter) => out.write(0x10 | u64::from(filter.code()), 5),
        }
    }

    /// `left` is how much of the file's data is still to come.
    pub(super) fn read(input: &mut BitReader<'_>, left: usize) -> Result<Self, Malformed> {
        let kind = match input.read(2) {
            0 => Kind::Stored,
            1 => Kind::Huffman,
            2 => Kind::Lz,
            _ => return Err(Malformed(UNKNOWN_KIND)),
        };
        let is_last = input.flag();
        let size = if is_last { left } else { input.read(SIZE_BITS) + 1 };
        if size > MAX_BLOCK || (!is_last && size >= left) {
            return Err(Malformed("a block is too large"));
        }
        let filter = input.flag().then(|| Filter::from_code(input.read(4))).transpose()?;
        Ok(Self { kind, size, is_last, filter })
    }
}
