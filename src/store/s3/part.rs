//! The parts of an upload: how large each is, and where it waits.

use std::io::{Read, Write};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};

use crate::base::read_at::{ReadAt, SequentialReader};
use crate::error::{Error, ErrorKind};
use crate::store::retry::Fault;
use crate::store::settings::number;
use crate::store::spool::Spool;

/// S3's limits on the number and size of parts. Only the last may be smaller than `SMALLEST`.
pub(super) const MOST_PARTS: usize = 10_000;
const SMALLEST: u64 = 5 << 20;
const LARGEST: u64 = 5 << 30;

/// Cloudflare's R2 takes only parts of equal size. Three of these fit into [`MOST_MEMORY`].
const EQUAL_SIZE: u64 = 25 << 20;
/// The size of the first [`FIRST_PARTS`] parts. Other stores may insist on equal parts too.
const FIRST_SIZE: u64 = 16 << 20;
const FIRST_PARTS: usize = 1000;
/// Later parts double in size after each this many, so a part is under 1% of what came before.
const PARTS_PER_DOUBLING: usize = 250;
/// The parts of one upload hold no more memory than this.
pub(super) const MOST_MEMORY: u64 = 80 << 20;

/// The sizes of an upload's parts, chosen without knowing its length.
#[derive(Clone, Copy)]
pub(super) struct PartSizes {
    fixed: Option<u64>,
}

impl PartSizes {
    /// The sizes for the store at `host`, unless the settings fix them.
    pub(super) fn new(
        host: &str,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, Fault> {
        const NAME: &str = "HFA_S3_PART_MIB";
        let is_allowed = |mib: &u64| (SMALLEST >> 20..=LARGEST >> 20).contains(mib);
        let mib = number(NAME, variable(NAME), "a whole number from 5 to 5120", is_allowed)
            .map_err(Fault::permanent)?;
        let equal = host.ends_with(".r2.cloudflarestorage.com").then_some(EQUAL_SIZE);
        Ok(Self { fixed: mib.map(|mib| mib << 20).or(equal) })
    }

    /// The size of the part that follows `count` others.
    pub(super) fn after(self, count: usize) -> u64 {
        let doublings =
            count.checked_sub(FIRST_PARTS).map_or(0, |later| later / PARTS_PER_DOUBLING + 1);
        self.fixed.unwrap_or(LARGEST.min(FIRST_SIZE << doublings.min(16)))
    }
}

/// A part that is being filled, in memory or on a disk.
pub(super) struct PartWriter {
    bytes: PartBytes,
    len: u64,
    /// The length at which it is full.
    size: u64,
}

/// Where the bytes of a part are kept.
enum PartBytes {
    InMemory(Vec<u8>),
    Spooled(Spool),
}

impl PartWriter {
    /// Starts a part of `size` bytes. It is held in memory if three such parts fit into `memory`,
    /// and is spooled otherwise.
    pub(super) fn new(size: u64, memory: u64) -> Result<Self, Fault> {
        let bytes = if 3 * size <= memory {
            PartBytes::InMemory(Vec::with_capacity(size as usize))
        } else {
            let failure = || {
                Error::new(
                    ErrorKind::Write,
                    "no part of the upload can be kept here, in the TMPDIR",
                )
            };
            PartBytes::Spooled(Spool::new(None, failure).map_err(spool_fault)?)
        };
        Ok(Self { bytes, len: 0, size })
    }

    /// How many parts like this one are sent at a time, while one more is filled.
    pub(super) fn at_once(&self, memory: u64) -> usize {
        (memory / self.size).saturating_sub(1).clamp(2, 8) as usize
    }

    pub(super) fn is_full(&self) -> bool {
        self.len == self.size
    }

    /// Takes as much of `bytes` as fits, and returns how much that is.
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<usize, Fault> {
        let bytes = &bytes[..(self.size - self.len).min(bytes.len() as u64) as usize];
        match &mut self.bytes {
            PartBytes::InMemory(held) => held.extend_from_slice(bytes),
            PartBytes::Spooled(spool) => spool.write_all(bytes).map_err(spool_fault)?,
        }
        self.len += bytes.len() as u64;
        Ok(bytes.len())
    }

    pub(super) fn finish(self) -> Part {
        match self.bytes {
            PartBytes::InMemory(held) => Part { bytes: Arc::new(held), len: self.len },
            PartBytes::Spooled(spool) => Part { bytes: Arc::new(spool), len: self.len },
        }
    }
}

/// A part's bytes, which are kept until the server has confirmed them.
pub(super) struct Part {
    bytes: Arc<dyn ReadAt>,
    pub(super) len: u64,
}

impl Part {
    pub(super) fn reader(&self) -> impl Read + use<> {
        SequentialReader::new(Arc::clone(&self.bytes))
    }

    /// The `Content-MD5`, by which the server refuses a part that was garbled on the way.
    pub(super) fn checksum(&self) -> Result<String, Fault> {
        let (mut md5, mut reader, mut buffer) = (Md5::new(), self.reader(), vec![0; 64 << 10]);
        loop {
            match reader.read(&mut buffer).map_err(spool_fault)? {
                0 => return Ok(BASE64_STANDARD.encode(md5.finalize())),
                count => md5.update(&buffer[..count]),
            }
        }
    }
}

fn spool_fault(error: impl std::fmt::Display) -> Fault {
    Fault::permanent(error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_grow_to_hold_tens_of_terabytes_and_stay_a_small_share() {
        let mut total = 0;
        for count in 0..MOST_PARTS {
            let size = PartSizes { fixed: None }.after(count);
            assert!((SMALLEST..=LARGEST).contains(&size));
            assert!(size == FIRST_SIZE || size <= total / 100, "{count}");
            total += size;
        }
        assert_eq!(total >> 40, 36);
    }

    #[test]
    fn parts_for_r2_are_equal() {
        let sizes = PartSizes::new("account.eu.r2.cloudflarestorage.com", |_| None).unwrap();
        assert!((0..MOST_PARTS).all(|count| sizes.after(count) == EQUAL_SIZE));
    }
}
