//! Where files are kept. No code outside this module knows one kind of storage from another.
//!
//! A [`Store`] opens, lists, creates and removes files. A [`Location`] names a file in one, and a
//! run's [`Stores`] connect the two. Any store that is remote gets retries and reading ahead.

mod contract;
#[cfg(feature = "network")]
mod http;
mod leftovers;
mod local;
mod local_output;
mod location;
mod memory;
mod pipe;
mod prefetch;
#[cfg(feature = "network")]
mod rate;
mod remote;
mod retry;
#[cfg(feature = "network")]
mod s3;
mod settings;
#[cfg(feature = "network")]
mod sftp;
mod spool;
mod stores;

pub use contract::{CreateOptions, NewObject, Object, ObjectInfo, Store};
pub(crate) use leftovers::Author;
pub(crate) use local::object_of;
pub(crate) use local_output::OpenOutput;
pub use location::Location;
pub(crate) use location::{FileKey, Revision};
pub use memory::MemoryStore;
pub(crate) use pipe::Pipe;
pub(crate) use settings::NetworkSettings;
pub use settings::S3Settings;
pub(crate) use spool::Spool;
pub(crate) use stores::Stores;
