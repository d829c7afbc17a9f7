//! Archives with valid checksums that are built to do harm. hfa runs under caps on memory and time.

mod escapes;
mod indexes;
mod mutations;
mod parity;
mod references;
mod sizes;
