//! Building blocks that know nothing of archives.

pub(crate) mod bits;
pub(crate) mod buffer;
pub(crate) mod cpu;
#[cfg(test)]
pub(crate) mod samples;
pub(crate) mod simd;
