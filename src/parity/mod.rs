//! Reed-Solomon parity (SPEC.md, "Parity").
//!
//! The archive's bytes are cut into groups, and each group into shards. A group's run of parity
//! records holds its recovery shards, and the CRCs that tell which shards are damaged. A run lies
//! within later groups, which protect it like any other bytes, so shards map straight to offsets.
//! Only the last run is outside every group: it is mended by computing it again.

mod code;
mod encoder;
mod group;
mod mender;
mod rebuild;
mod search;
mod source;
#[cfg(test)]
mod tests;

pub(crate) use encoder::Encoder;
pub(crate) use group::run_end;
pub(crate) use mender::Mender;
