//! Unix systems. `system` is `linux`, `apple` or `posix`, and has the calls in which they differ.
//! The last two share the fallbacks in `portable`. `--cfg hfa_portable` builds `posix` on Linux too.

pub(super) mod abilities;
pub(super) mod file;
pub(super) mod folder;
pub(super) mod limits;
pub(crate) mod mapped;
pub(super) mod node;
pub(super) mod paths;
#[cfg(any(not(target_os = "linux"), hfa_portable))]
mod portable;
pub(super) mod process;
#[cfg(feature = "cli")]
pub mod signals;
#[cfg(feature = "cli")]
pub mod standard;
mod status;
#[cfg_attr(all(target_os = "linux", not(hfa_portable)), path = "linux.rs")]
#[cfg_attr(target_vendor = "apple", path = "apple.rs")]
#[cfg_attr(
    not(any(all(target_os = "linux", not(hfa_portable)), target_vendor = "apple")),
    path = "posix.rs"
)]
mod system;
pub(super) mod users;
#[cfg_attr(
    not(any(all(target_os = "linux", not(hfa_portable)), target_vendor = "apple")),
    path = "no_xattrs.rs"
)]
mod xattrs;

pub(crate) use rustix::io::{Errno, Result};
