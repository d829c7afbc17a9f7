//! The container: SPEC.md in code, under the same names.

pub(crate) mod catalog;
pub(crate) mod chunk_list;
mod columns;
pub(crate) mod end;
pub(crate) mod extent;
mod file_columns;
pub(crate) mod grain_list;
pub(crate) mod header;
pub(crate) mod index;
pub(crate) mod inventory;
pub(crate) mod key;
pub(crate) mod limits;
pub(crate) mod omissions;
pub(crate) mod origin;
pub(crate) mod record;
pub(crate) mod root;
pub(crate) mod signature;
pub(crate) mod source;
pub(crate) mod summary;
pub(crate) mod table;
pub(crate) mod trailer;
