//! Tables whose keys are keyed hashes already.

use std::hash::{BuildHasherDefault, Hasher};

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
