//! Reading: by the index, as a stream, or by scanning after damage.
//!
//! [`scanner`] finds records, [`units`] pairs catalogs with their segments, and [`decode`] turns
//! those into checked content. The operations are loops over these.

pub(crate) mod archive;
mod audit;
mod cat;
pub(crate) mod course;
pub(crate) mod decode;
pub(crate) mod entries;
pub(crate) mod foreign;
pub(crate) mod info;
mod input;
pub(crate) mod links;
pub(crate) mod medium;
mod scanner;
pub(crate) mod select;
pub(crate) mod units;
pub(crate) mod verify;
