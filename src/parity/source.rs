//! A damaged archive, addressed by the offsets at which it was written.

use std::io;
use std::sync::Arc;

use crate::base::read_at::{ReadAt, fill_at};
use crate::os;

const SECTOR: u64 = 4096;

pub(super) struct Source {
    raw: Arc<dyn ReadAt>,
    raw_size: u64,
    /// How many bytes are missing from the front.
    shift: u64,
}

impl Source {
    pub(super) fn new(raw: Arc<dyn ReadAt>) -> io::Result<Self> {
        Ok(Self { raw_size: raw.size()?, raw, shift: 0 })
    }

    pub(super) fn shifted(self, shift: u64) -> Self {
        Self { shift, ..self }
    }

    /// The offset of the first byte that is present.
    pub(super) fn start(&self) -> u64 {
        self.shift
    }

    pub(super) fn end(&self) -> u64 {
        self.shift + self.raw_size
    }

    /// Fills `buffer`, with zeros for whatever is missing or unreadable.
    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let missing = self.shift.saturating_sub(offset).min(buffer.len() as u64);
        let (before, mut rest) = buffer.split_at_mut(missing as usize);
        before.fill(0);
        let mut position = offset.saturating_sub(self.shift);
        if self.try_read(rest, position)? {
            return Ok(());
        }
        while !rest.is_empty() {
            let length = rest.len().min((SECTOR - position % SECTOR) as usize);
            let (sector, after) = rest.split_at_mut(length);
            if !self.try_read(sector, position)? {
                sector.fill(0);
            }
            (rest, position) = (after, position + length as u64);
        }
        Ok(())
    }

    /// Returns false at a bad sector.
    fn try_read(&self, buffer: &mut [u8], position: u64) -> io::Result<bool> {
        match fill_at(&*self.raw, buffer, position) {
            Ok(count) => buffer[count..].fill(0),
            Err(error) if os::is_bad_sector(&error) => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }
}
