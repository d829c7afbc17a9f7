//! What the tests share: running the command, making content and looking at the results.

pub mod agreement;
pub mod command;
pub mod features;
pub mod samples;
pub mod tree;

use std::path::{Path, PathBuf};

/// A file or folder of the repository.
pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The archive with every bit of one byte inverted.
pub fn flipped(archive: &[u8], position: usize) -> Vec<u8> {
    let mut damaged = archive.to_vec();
    damaged[position] ^= 0xff;
    damaged
}
