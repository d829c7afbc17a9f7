//! Unix systems. `linux` has the calls that POSIX lacks, and `portable` their fallbacks.
//! `--cfg hfa_portable` builds the fallbacks on Linux too.

pub(super) mod abilities;
pub(super) mod file;
pub(super) mod folder;
pub(super) mod limits;
pub(crate) mod mapped;
pub(super) mod node;
pub(super) mod paths;
pub(super) mod process;
#[cfg(feature = "cli")]
pub mod signals;
#[cfg(feature = "cli")]
pub mod standard;
mod status;
#[cfg_attr(all(target_os = "linux", not(hfa_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(hfa_portable))), path = "portable.rs")]
mod system;
pub(super) mod users;

pub(crate) use rustix::io::{Errno, Result};
