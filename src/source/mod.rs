//! Where an archive's bytes come from: a file, a pipe, a web server or an S3 bucket.

pub(crate) mod location;
#[cfg_attr(not(feature = "network"), path = "offline.rs")]
mod network;
pub(crate) mod reopening;
pub(crate) mod spool;
pub(crate) mod stream;

use std::io::Read;
use std::sync::Arc;

pub(crate) use network::{Upload, abort_uploads, limit_cache};

use crate::base::read_at::ReadAt;

/// What is behind a URL.
#[cfg_attr(not(feature = "network"), expect(dead_code))]
pub(crate) enum Remote {
    Seekable(Arc<dyn ReadAt>),
    /// From a server that sends only whole files.
    Stream(Box<dyn Read + Send>),
}
