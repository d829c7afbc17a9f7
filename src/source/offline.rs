//! What stands in for `network/` in a build without that feature: every URL is refused.

use std::io::{self, Read};

use super::Remote;
use crate::base::memory::Budget;

fn refuse<T>() -> io::Result<T> {
    let message = "this build of hfa has no `network` feature, and takes no URLs";
    Err(io::Error::new(io::ErrorKind::Unsupported, message))
}

pub(super) fn open(_url: &str) -> io::Result<Remote> {
    refuse()
}

pub(super) fn stream(_url: &str) -> io::Result<Box<dyn Read + Send>> {
    refuse()
}

pub(super) fn list(_url: &str) -> io::Result<Vec<String>> {
    refuse()
}

pub(crate) fn limit_cache(_memory: Budget) {}

pub(crate) fn abort_uploads() {}

/// An upload, which cannot exist.
pub(crate) enum Upload {}

impl Upload {
    pub(crate) fn start(_url: &str, _may_replace: bool) -> io::Result<Self> {
        refuse()
    }

    pub(crate) fn write(&mut self, _bytes: &[u8]) -> io::Result<usize> {
        match *self {}
    }

    pub(crate) fn finish(&mut self) -> io::Result<()> {
        match *self {}
    }

    pub(crate) fn complete(self) -> io::Result<()> {
        match self {}
    }
}
