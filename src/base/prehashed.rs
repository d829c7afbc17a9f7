//! Tables whose keys are keyed hashes already.

use std::hash::{BuildHasher, BuildHasherDefault, Hasher, RandomState};

/// Takes a `u64` for its own hash.
pub(crate) type Prehashed = BuildHasherDefault<Unchanged>;

/// Holds the last `u64` that it was given.
#[derive(Default)]
pub(crate) struct Unchanged(u64);

impl Hasher for Unchanged {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("only a u64 is a key");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }
}

/// Hashes a digest of 16 bytes with one multiplication. The random masks keep anyone from choosing
/// content whose digests crowd one place in a table.
#[derive(Clone, Copy)]
pub(crate) struct DigestHashing {
    masks: [u64; 2],
    hash: u64,
}

impl Default for DigestHashing {
    fn default() -> Self {
        let random = RandomState::new();
        Self { masks: [0u8, 1].map(|index| random.hash_one(index)), hash: 0 }
    }
}

impl BuildHasher for DigestHashing {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for DigestHashing {
    fn finish(&self) -> u64 {
        self.hash
    }

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for digest in bytes.as_chunks().0.iter().copied().map(u128::from_le_bytes) {
            let (low, high) = (digest as u64 ^ self.hash, (digest >> u64::BITS) as u64);
            let product = u128::from(low ^ self.masks[0]) * u128::from(high ^ self.masks[1]);
            self.hash = product as u64 ^ (product >> u64::BITS) as u64;
        }
    }
}
