//! Why a comparison ended early.

use std::io;

use crate::error::Error;

pub(super) enum Stop {
    /// The file is named, and the others are still compared.
    Unreadable(io::Error),
    Fatal(Error),
}

pub(super) fn unreadable(cause: impl Into<io::Error>) -> Stop {
    Stop::Unreadable(cause.into())
}
