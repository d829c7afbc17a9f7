//! Windows.
//!
//! A name in a folder is opened relative to that folder's handle, one component at a time, and a
//! reparse point that leads elsewhere is never followed. So no path is too long, and none is parsed
//! for drives or devices. Only the paths that a user gave go through Win32's rules.
#![allow(unsafe_code)]

pub(super) mod abilities;
mod errno;
pub(super) mod file;
pub(super) mod folder;
pub(super) mod limits;
mod native;
pub(super) mod node;
pub(super) mod paths;
pub(super) mod process;
mod security;
#[cfg(feature = "cli")]
pub mod signals;
#[cfg(feature = "cli")]
pub mod standard;
mod status;
pub(super) mod users;

pub(crate) use errno::{Errno, Result};

/// Files are always read, since a mapping would keep other programs from shortening them.
pub(crate) mod mapped {
    pub(crate) fn install_guard() -> bool {
        false
    }

    pub(crate) fn copy(_: &std::fs::File, _offset: u64, _out: &mut [u8]) -> bool {
        false
    }
}
