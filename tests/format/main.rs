//! SPEC.md against hfa: a second reader, fixtures, damage and hostile archives.
//!
//! Nothing here uses the hfa library. What is known of the format comes from SPEC.md, and what is
//! known of hfa from running it.

#![cfg(feature = "cli")]

mod builder;
mod reader;
mod support;

mod damage;
mod example;
mod fixtures;
mod hostile;
mod writer;
