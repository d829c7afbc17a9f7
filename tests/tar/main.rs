//! `hfa import` and `hfa export`, through the binary, against GNU tar, bsdtar and Python.
#![cfg(all(feature = "cli", target_os = "linux"))]

mod export;
mod import;
mod scratch;
#[path = "../common/tools.rs"]
mod tools;
