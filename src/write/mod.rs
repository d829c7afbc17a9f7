//! Entries in, archive out: segmenting, and the ordered pipeline.

pub(crate) mod batch;
mod deduplication;
mod encode;

pub(crate) mod manifest;
pub(crate) mod options;
mod parity_stage;
mod pieces;
pub(crate) mod pipeline;
mod protection;
mod records;
mod secret_carrier;
pub(crate) mod segment;
mod stage;
#[cfg(test)]
mod tests;
pub(crate) mod volumes;
pub(crate) mod writer;
