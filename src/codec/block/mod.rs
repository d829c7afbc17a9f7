//! A segment's content as blocks (SPEC.md, "Blocks").
//!
//! Every file has blocks of its own. In a solid segment their matches reach back into earlier
//! files and they may use codes that earlier blocks defined; otherwise files share nothing.

mod clusters;
pub(crate) mod compress;
mod cuts;
pub(crate) mod decompress;
mod emit;
pub(crate) mod header;
mod huffman_only;
mod plans;
mod priced;
mod regroup;
mod solid;
#[cfg(test)]
mod tests;
mod trials;
