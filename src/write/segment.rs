//! Gathering one segment's data and compressing it.

use crate::base::buffer::{BufferPool, PooledBuffer};
use crate::base::crc::{Crc, ZEROS};
use crate::codec::block::compress::Compressor;
use crate::codec::lz::WINDOW_SLACK;
use crate::format::catalog::{Catalog, Item};
use crate::format::extent::Extent;

/// Zeros become a hole in aligned pages of this size, as they do on disk.
pub(crate) const PAGE: usize = 4096;

/// A segment's payload.
pub(crate) struct Blocks {
    pub(crate) bytes: PooledBuffer,
    pub(crate) len: usize,
    pub(crate) crc: u32,
}

/// One worker's window. Content is copied here once, and CRC, holes and codes all come from the
/// copy, so they agree even if the file changes.
pub(crate) struct Segment {
    compressor: Compressor,
    windows: BufferPool,
    blocks: BufferPool,
    window: PooledBuffer,
    /// The data of the finished extents ends here.
    finished: usize,
    filled: usize,
    open: Extent,
    /// Where in a page of its file the open extent starts.
    phase: u64,
    crc: Crc,
}

impl Segment {
    pub(super) fn new(compressor: Compressor, windows: BufferPool, blocks: BufferPool) -> Self {
        let (window, (open, crc)) = (windows.take(), Default::default());
        Self { compressor, windows, blocks, window, finished: 0, filled: 0, phase: 0, open, crc }
    }

    /// Makes room for a segment of `len` bytes at once, which spares growing step by step.
    pub(super) fn reserve(&mut self, len: usize) {
        self.window.scratch(len + 1 + WINDOW_SLACK);
    }

    /// Says where in its file the open extent starts, so that its holes are pages of the file.
    pub(super) fn start_at(&mut self, place: u64) {
        self.phase = place % PAGE as u64;
    }

    /// Hands the gathered data over, and starts afresh.
    pub(super) fn take_window(&mut self) -> PooledBuffer {
        (self.finished, self.filled) = (0, 0);
        std::mem::replace(&mut self.window, self.windows.take())
    }

    /// Takes data to compress, from [`Self::take_window`].
    pub(super) fn set_window(&mut self, window: PooledBuffer) {
        self.window = window;
    }

    /// Where the next `len` bytes go. What an earlier call put there stays.
    pub(crate) fn room(&mut self, len: usize) -> &mut [u8] {
        &mut self.window.ensure(self.filled + len + WINDOW_SLACK)[self.filled..][..len]
    }

    /// Adds the first `len` bytes of the room to the open extent.
    pub(crate) fn keep(&mut self, len: usize) {
        let (start, end) = (self.filled, self.filled + len);
        self.crc.add(&self.window[start..end]);
        let mut next = start;
        while next < end {
            let len =
                (PAGE - ((self.phase + self.open.len) % PAGE as u64) as usize).min(end - next);
            let (at, page) = (next, &self.window[next..next + len]);
            next += len;
            // A short page is worth no hole of its own, but it may lengthen one.
            if page == &ZEROS[..len] && (len == PAGE || self.ends_in_hole()) {
                self.extend_hole(len as u64);
            } else {
                if at != self.filled {
                    self.window.copy_within(at..at + len, self.filled);
                }
                self.filled += len;
                self.open.len += len as u64;
            }
        }
    }

    /// Has the effect of keeping `len` zeros that end with a page, without their being there.
    pub(crate) fn keep_zeros(&mut self, len: u64) {
        if len > 0 {
            self.crc.add_zeros(len);
            self.extend_hole(len);
        }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.room(bytes.len()).copy_from_slice(bytes);
        self.keep(bytes.len());
    }

    /// Adds bytes whose holes and CRC are settled already.
    pub(super) fn push_as_data(&mut self, bytes: &[u8]) {
        self.room(bytes.len()).copy_from_slice(bytes);
        self.filled += bytes.len();
    }

    fn ends_in_hole(&self) -> bool {
        self.open.holes.last().is_some_and(|hole| hole.end == self.open.len)
    }

    fn extend_hole(&mut self, len: u64) {
        let end = self.open.len + len;
        match self.open.holes.last_mut() {
            Some(hole) if hole.end == self.open.len => hole.end = end,
            _ => self.open.holes.push(self.open.len..end),
        }
        self.open.len = end;
    }

    pub(super) fn end_extent(&mut self) -> Extent {
        (self.finished, self.phase) = (self.filled, 0);
        Extent { crc: std::mem::take(&mut self.crc).value(), ..std::mem::take(&mut self.open) }
    }

    pub(super) fn drop_extent(&mut self) {
        self.filled = self.finished;
        self.end_extent();
    }

    /// The CRC of the bytes that each item of the catalog has in the window.
    pub(super) fn stored_crcs(&self, catalog: &Catalog) -> Vec<u32> {
        let mut end = 0;
        let crc_of = |Item { extent, .. }: &Item| {
            let len = extent.stored_len();
            end += len;
            if len as u64 == extent.len {
                extent.crc
            } else {
                crc32fast::hash(&self.window[end - len..end])
            }
        };
        catalog.items.iter().map(crc_of).collect()
    }

    /// Compresses what the catalog's own blocks hold, completes the catalog, and starts afresh.
    pub(super) fn compress(&mut self, catalog: &mut Catalog) -> Option<Blocks> {
        (self.finished, self.filled, catalog.is_solid) = (0, 0, self.compressor.is_solid());
        let sizes = Vec::from_iter(catalog.items.iter().map(|item| item.extent.stored_len()));
        if sizes.iter().all(|&size| size == 0) {
            return None;
        }
        let mut bytes = self.blocks.take();
        let packed = self.compressor.compress(&mut self.window, &sizes, &mut bytes);
        for (Item { entry, extent }, &packed) in catalog.items.iter_mut().zip(packed) {
            (extent.packed, entry.packed) = (packed, packed as u64);
        }
        let len = packed.iter().sum();
        if catalog.number.is_some() {
            catalog.digest = catalog.digest_of(&bytes[..len]);
        }
        Some(Blocks { crc: crc32fast::hash(&bytes[..len]), bytes, len })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_pages_become_holes_whether_read_or_skipped() {
        let mut content = vec![0; 6 * PAGE + 10];
        (content[PAGE], content[4 * PAGE - 1]) = (1, 2);
        let mut segment = Segment::new(
            Compressor::new(Default::default(), 3),
            BufferPool::default(),
            BufferPool::default(),
        );
        segment.push(&content);
        let read = segment.end_extent();
        let page = PAGE as u64;
        assert_eq!(read.holes, [0..page, 2 * page..3 * page, 4 * page..6 * page + 10]);
        assert_eq!(read.crc, crc32fast::hash(&content));
        assert_eq!(read.checksum(&segment.window[..2 * PAGE]), read.crc);

        segment.keep_zeros(page);
        segment.push(&content[PAGE..4 * PAGE]);
        segment.keep_zeros(2 * page);
        segment.push(&[0; 10]);
        assert_eq!(segment.end_extent(), read);
    }
}
