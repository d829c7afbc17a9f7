//! An archiver for backups.

mod base;
mod block;
mod filter;
pub mod huffman;
mod lz;

pub use block::compress::Method;

/// The codec without the container, for this package's benchmarks and fuzz targets.
/// Not part of the API: it may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::base::buffer::Buffer;
    pub use crate::block::compress::{Compressor, segment_size};
    pub use crate::block::decompress::Decompressor;
}
