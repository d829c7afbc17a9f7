//! Which records are sound?

pub(super) mod input;
pub(super) mod scanner;
pub(super) mod seekable;
