//! LZ77: parsing a block into sequences, their five streams, and replaying those.
//!
//! Entropy coding is kept out of both ends. Parsers produce plain [`symbols::Sequence`]s, and the
//! replay loop only copies.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod batch;
mod copy;
pub(crate) mod parse;
pub(crate) mod replay;
pub(crate) mod streams;
pub(crate) mod symbols;
mod unpack;

/// Bytes that must follow the content of a window. Parsers read and replay writes in whole
/// vectors, and neither stops exactly at the end.
pub(crate) const WINDOW_SLACK: usize = 64;
