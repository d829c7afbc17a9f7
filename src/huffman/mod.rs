//! Canonical Huffman coding, the only entropy coder in an archive.

pub(crate) mod canonical;
pub(crate) mod decode;
mod decode_multi;
mod decode_single;
pub(crate) mod encode;
pub(crate) mod estimate;
pub(crate) mod histogram;
pub(crate) mod lanes;
pub(crate) mod lengths;
pub(crate) mod stored;

pub use lengths::MAX_CODE_LENGTH;
