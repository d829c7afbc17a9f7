//! Building blocks that know nothing of archives.

pub(crate) mod bits;
#[cfg(target_arch = "x86_64")]
pub(crate) mod bits_avx512;

pub(crate) mod buffer;
pub(crate) mod cache;
pub(crate) mod cancel;
pub(crate) mod cpu;
pub(crate) mod crc;
pub(crate) mod fields;
pub(crate) mod memory;
pub(crate) mod pool;
pub(crate) mod prehashed;
pub(crate) mod read_at;
#[cfg(test)]
pub(crate) mod samples;
pub(crate) mod simd;
pub(crate) mod sorted;
pub(crate) mod text;
pub(crate) mod waiting;
