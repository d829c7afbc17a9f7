//! Which bytes does this file have?

pub(super) mod decode;
