//! Where the bytes of an archive come from.

pub(crate) mod stream;
