//! The container: SPEC.md in code, under the same names.

pub(crate) mod catalog;
mod columns;
pub(crate) mod extent;
pub(crate) mod header;
pub(crate) mod index;
pub(crate) mod limits;
pub(crate) mod record;
pub(crate) mod trailer;
