//! The parts of an upload: how large each is, and where it waits.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};

use crate::source::network::fault::{Fault, plain};
use crate::source::network::{number, variable};

/// S3's limits. Only the last part may be smaller.
pub(super) const MOST_PARTS: usize = 10_000;
const SMALLEST: u64 = 5 << 20;
const LARGEST: u64 = 5 << 30;

/// The first parts are all of one size, which some stores insist on.
const FIRST_SIZE: u64 = 16 << 20;
const FIRST_PARTS: usize = 1000;
/// After those the size doubles this often, so that a part is under 1% of what came before.
const PARTS_PER_DOUBLING: usize = 250;
/// The parts that are being sent hold no more memory than this.
const MEMORY: u64 = 64 << 20;

/// The sizes of an upload's parts, chosen without knowing its length.
#[derive(Clone, Copy)]
pub(super) struct PartSizes {
    fixed: Option<u64>,
}

impl PartSizes {
    pub(super) fn new() -> Result<Self, Fault> {
        let is_allowed = |mib: &u64| (SMALLEST >> 20..=LARGEST >> 20).contains(mib);
        let mib = number("HFA_S3_PART_MIB", "a whole number from 5 to 5120", is_allowed)?;
        Ok(Self { fixed: mib.map(|mib| mib << 20) })
    }

    /// The size of the part that follows `count` others.
    pub(super) fn after(self, count: usize) -> u64 {
        let doublings = count.checked_sub(FIRST_PARTS).map_or(0, |it| it / PARTS_PER_DOUBLING + 1);
        self.fixed.unwrap_or(LARGEST.min(FIRST_SIZE << doublings.min(16)))
    }
}

/// A part's bytes, which are kept until the server has confirmed them.
pub(super) struct Part {
    store: Store,
    pub(super) len: u64,
    /// The length at which it is full.
    pub(super) size: u64,
}

enum Store {
    Memory(Vec<u8>),
    /// A file without a name.
    Spool(File),
}

impl Part {
    pub(super) fn new(size: u64) -> Result<Self, Fault> {
        let store = match size <= MEMORY / 2 {
            true => Store::Memory(Vec::with_capacity(size as usize)),
            false => Store::Spool(tempfile::tempfile_in(spool_folder()).map_err(spool_failure)?),
        };
        Ok(Self { store, len: 0, size })
    }

    /// How many parts like this one are sent at a time.
    pub(super) fn at_once(&self) -> usize {
        (MEMORY / self.size).clamp(2, 8) as usize
    }

    /// Takes as much of `bytes` as fits, and returns how much that is.
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<usize, Fault> {
        let bytes = &bytes[..(self.size - self.len).min(bytes.len() as u64) as usize];
        match &mut self.store {
            Store::Memory(held) => held.extend_from_slice(bytes),
            Store::Spool(file) => file.write_all(bytes).map_err(spool_failure)?,
        }
        self.len += bytes.len() as u64;
        Ok(bytes.len())
    }

    pub(super) fn reader(&self) -> Result<Box<dyn Read + '_>, Fault> {
        Ok(match &self.store {
            Store::Memory(held) => Box::new(&held[..]),
            Store::Spool(file) => {
                (&*file).rewind().map_err(spool_failure)?;
                Box::new(file)
            }
        })
    }

    /// The `Content-MD5`, by which the server refuses a part that was garbled on the way.
    pub(super) fn checksum(&self) -> Result<String, Fault> {
        let (mut md5, mut reader, mut buffer) = (Md5::new(), self.reader()?, vec![0; 64 << 10]);
        loop {
            match reader.read(&mut buffer).map_err(spool_failure)? {
                0 => return Ok(BASE64_STANDARD.encode(md5.finalize())),
                count => md5.update(&buffer[..count]),
            }
        }
    }
}

/// Not `/tmp`, which is often memory.
fn spool_folder() -> String {
    variable("TMPDIR").unwrap_or_else(|| "/var/tmp".into())
}

fn spool_failure(cause: io::Error) -> Fault {
    let (folder, cause) = (spool_folder(), plain(&cause));
    Fault::lasting(format!("no part can be kept in {folder}, the TMPDIR: {cause}"))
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
}
