//! Which bytes does this file have? Blocks, references, seeking, and what damage costs.

pub(super) mod ahead;
mod assemble;
mod cached;
mod cause;
pub(super) mod chain;
pub(super) mod decode;
pub(super) mod file;
pub(super) mod losses;
mod piece_finder;
mod read_ahead;
mod source_prefetch;

pub(super) mod sources;
pub(super) mod stored;
