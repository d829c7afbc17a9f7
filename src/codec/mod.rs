//! The codec: a segment's data to blocks and back (SPEC.md, "Blocks").

pub(crate) mod block;
pub(crate) mod filter;
pub mod huffman;
pub(crate) mod lz;
