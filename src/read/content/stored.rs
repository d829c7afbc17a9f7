//! What a segment's own blocks decode to.

use std::ops::Range;

use crate::base::buffer::{BufferPool, HUGE_PAGE, PooledBuffer};
use crate::codec::block::decompress::{Decompressor, can_hold};
use crate::codec::block::header::UNKNOWN_KIND;
use crate::codec::filter::UNKNOWN_FILTER;
use crate::codec::lz::WINDOW_SLACK;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::Catalog;
use crate::read::record::segment::Payload;

/// The memory of a decoded segment. A small one that stays in a cache gets an exact allocation,
/// because a pooled buffer would be mostly wasted on it.
enum StoredBytes {
    Borrowed(PooledBuffer),
    Exact(Box<[u8]>),
}

/// The stored bytes of a catalog's files, one after another.
pub(crate) struct Stored {
    memory: StoredBytes,
    len: usize,
    /// The ranges that could not be decoded, in order, each with the reason.
    failures: Vec<(Range<usize>, &'static str)>,
    /// Whether the segment passed its CRC. If not, only a file's own CRC can vouch for its bytes.
    pub(crate) is_sound: bool,
}

impl Stored {
    /// Decodes the first `count` items. Even in a damaged segment every one is tried.
    pub(super) fn decode(
        decompressor: &mut Decompressor,
        catalog: &Catalog,
        count: usize,
        payload: Option<&Payload>,
        windows: &BufferPool,
    ) -> Result<Self> {
        let extents = catalog.items[..count].iter().map(|item| &item.extent);
        let sizes = extents.map(|extent| (extent.stored_len(), extent.packed));
        let mut files = Vec::from_iter(sizes.filter(|&(size, _)| size > 0));
        let declared_len = files.iter().map(|&(size, _)| size).sum();
        let Some(payload) = payload else {
            return Ok(Self::lost(declared_len, "its segment is lost"));
        };
        files.truncate(count_backed(&files, payload.blocks().len()));
        let len = files.iter().map(|&(size, _)| size).sum();
        let (mut window, mut whys) = (windows.take(), vec![None; files.len()]);
        let (room, fail) =
            (window.scratch(len + WINDOW_SLACK), |index: usize, why| whys[index] = Some(why));
        decompressor.decompress(
            &payload.bytes,
            catalog.is_solid,
            files.iter().copied(),
            room,
            fail,
        );

        let (mut failures, mut at, mut read) = (Vec::new(), 0, 0);
        for ((size, packed), why) in files.into_iter().zip(whys) {
            // A CRC that holds never makes up for a tag or a signature that fails.
            let is_proved =
                payload.is_proved(if catalog.is_solid { 0 } else { read }..read + packed);
            let why = if is_proved {
                why
            } else {
                Some("its bytes are not those that were encrypted or signed")
            };
            failures.extend(why.map(|why| (at..at + size, why)));
            (at, read) = (at + size, read + packed);
        }
        if len < declared_len {
            failures.push((len..declared_len, "its segment has too few bytes for it"));
        }
        let is_sound = payload.damage().is_none();
        if let Some((_, why @ (UNKNOWN_KIND | UNKNOWN_FILTER))) = failures.first()
            && is_sound
            && catalog.number.is_some()
            && catalog.digest_of(payload.blocks()) == catalog.digest
        {
            let message = format!("{why}, from a newer version of hfa");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(Self { memory: StoredBytes::Borrowed(window), len, failures, is_sound })
    }

    pub(super) fn lost(len: usize, why: &'static str) -> Self {
        let failures = Vec::from_iter((len > 0).then_some((0..len, why)));
        Self { memory: StoredBytes::Exact(Box::default()), len, failures, is_sound: len == 0 }
    }

    /// Moves the bytes to an exact allocation if they would leave much of their pooled buffer
    /// unused.
    pub(super) fn compact(self) -> Self {
        match &self.memory {
            StoredBytes::Borrowed(window) if self.len < HUGE_PAGE.max(window.len() / 3) => {
                Self { memory: StoredBytes::Exact(window[..self.len].into()), ..self }
            }
            _ => self,
        }
    }

    /// Copies the bytes to an exact allocation, unless some could not be decoded.
    pub(super) fn copy_if_whole(&self) -> Option<Self> {
        let memory = StoredBytes::Exact(self.get(0, self.len as u32).ok()?.into());
        Some(Self { memory, failures: Vec::new(), ..*self })
    }

    /// About how many bytes of memory this takes.
    pub(super) fn memory(&self) -> u64 {
        let unit = if let StoredBytes::Borrowed(_) = self.memory { HUGE_PAGE } else { 256 };
        (self.len + 1).next_multiple_of(unit) as u64
    }

    pub(super) fn into_window(self) -> Option<PooledBuffer> {
        if let StoredBytes::Borrowed(window) = self.memory { Some(window) } else { None }
    }

    pub(crate) fn get(&self, offset: u32, len: u32) -> Result<&[u8], &'static str> {
        let range = offset as usize..offset as usize + len as usize;
        let first = self.failures.partition_point(|(failed, _)| failed.end <= range.start);
        if let Some((_, why)) =
            self.failures.get(first).filter(|(failed, _)| len > 0 && failed.start < range.end)
        {
            return Err(why);
        }
        let bytes = match &self.memory {
            StoredBytes::Borrowed(window) => &window[..self.len],
            StoredBytes::Exact(bytes) => bytes,
        };
        bytes
            .get(range)
            .or((len == 0).then_some(&[]))
            .ok_or("a reference reaches beyond its source")
    }
}

/// How many of the first `files` have enough of the `available` bytes of blocks for their sizes.
/// The others get no memory.
fn count_backed(files: &[(usize, usize)], available: usize) -> usize {
    let mut end = 0;
    let is_backed = |&&(size, packed): &&(usize, usize)| {
        end += packed;
        end <= available && can_hold(packed, size)
    };
    files.iter().take_while(is_backed).count()
}
