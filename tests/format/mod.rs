//! SPEC.md against hfa: a second reader, fixtures, damage and hostile archives.
//!
//! Only `frozen` and `protected` use the hfa library. For the rest, what is known of the format comes
//! from SPEC.md, and what is known of hfa from running it.

#![cfg(feature = "cli")]

mod agreement;
mod builder;
mod features;
pub mod reader;

mod chains;
mod circles;
mod damage;
mod example;
mod fixtures;
mod frozen;
mod hostile;
mod mounting;
#[cfg(feature = "encryption")]
mod protected;
mod repeats;
mod writer;
