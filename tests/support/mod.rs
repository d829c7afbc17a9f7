//! What all the tests share: a folder to run commands in, content to pack, and ways to judge.
#![cfg_attr(
    not(all(feature = "cli", feature = "mount", feature = "network", target_os = "linux")),
    allow(dead_code, unused_imports, unused_macros, reason = "some tests are not built")
)]

mod direct;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mounted;
mod run;
pub mod samples;
mod sandbox;
pub mod tools;
pub mod tree;

use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

pub use direct::{METHODS, SOURCES, Source};
pub use run::{Run, objects};
pub use samples::{noise, prose};
pub use sandbox::{NOBODY, Sandbox};
pub use tree::{describe_tree, set_acl, set_xattr};

pub const MIB: usize = 1 << 20;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// A shell line that puts hfa's clock so far ahead that the stamp of every file has settled.
pub fn let_files_settle() -> String {
    format!("export HFA_NOW={};", UNIX_EPOCH.elapsed().unwrap().as_secs() + 60)
}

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
