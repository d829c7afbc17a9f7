//! An archiver for backups.

mod base;
mod block;
mod entry;
mod error;
mod filter;
mod format;
pub mod huffman;
mod lz;
mod name;
mod report;

pub use base::read_at::ReadAt;
pub use block::compress::Method;
pub use entry::{Entry, EntryKind, Owner, Timestamp};
pub use error::{Error, ErrorKind, Result};
pub use name::escape;
pub use report::{Notice, Observer, Report, Severity};

/// The codec without the container, for this package's benchmarks and fuzz targets.
/// Not part of the API: it may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::base::buffer::Buffer;
    pub use crate::block::compress::{Compressor, segment_size};
    pub use crate::block::decompress::Decompressor;
}
