//! Which bytes does this file have? Decoding, checking, and what damage costs.

pub(super) mod ahead;
pub(super) mod decode;
pub(super) mod file;
pub(super) mod losses;
mod piece_finder;
