//! Tar in and out, as streams (docs/tar.md).
//!
//! [`reader`] and [`writer`] know tar and nothing of archives; [`import`] and [`export`] join them
//! to the container. Whatever a tar can make long is checked against a limit before it is kept,
//! and holes travel as counts.

mod acl;
mod compress;
mod decompress;
mod describe;
mod ending;
pub(crate) mod export;
mod header;
mod held;
pub(crate) mod import;
mod input;
mod names;
mod pax;
mod reader;
mod solaris;
mod sparse;
#[cfg(test)]
mod tests;
mod writer;
mod xattrs;
