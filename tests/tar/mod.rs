//! `hfa import` and `hfa export`, through the binary, against GNU tar, bsdtar and Python.
#![cfg(all(feature = "cli", target_os = "linux"))]

mod builder;
mod compressed;
mod export;
mod import;
mod oddities;
mod trees;
mod zips;
