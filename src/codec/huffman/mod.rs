//! Canonical Huffman coding, the only entropy coder in an archive.
//!
//! [`Code`] is the length-limited code that archives store, with their encoder and decoder.
//! [`Tree`] is the textbook construction, to look at and to compare with.
//!
//! ```
//! use hfa::huffman::{Code, Tree, count};
//!
//! let counts = count(b"feeccbb");
//! assert_eq!(Tree::new(&counts, 2)?.cost(), 14);
//! assert_eq!(Code::from_counts(&counts).encode(b"feeccbb")?, [0b11_10_10_01, 0b01_00_00_00]);
//! # Ok::<(), hfa::Error>(())
//! ```

pub(crate) mod canonical;
mod code;
mod codeword;
mod cursors;
pub(crate) mod decode;
mod decode_multi;
mod decode_single;
pub(crate) mod encode;
#[cfg(target_arch = "x86_64")]
mod encode_avx2;
#[cfg(target_arch = "x86_64")]
mod encode_avx512;
pub(crate) mod estimate;
pub(crate) mod histogram;
pub(crate) mod lanes;
pub(crate) mod lengths;
#[cfg(target_arch = "x86_64")]
mod planes;
#[cfg(target_arch = "x86_64")]
mod rounds_x86;
pub(crate) mod stored;
mod tree;

pub use code::{Code, count};
pub use codeword::Codeword;
pub use lengths::MAX_CODE_LENGTH;
pub use tree::{Node, Tree};
