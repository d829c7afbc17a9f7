//! Reading over HTTP, for web servers and for S3.
//!
//! `client` sends one request. `web` and S3 make of that a resource that can be asked for its
//! bytes, and `download` reads a resource by ranges, or as a `stream` if the server sends none.

pub(super) mod client;
pub(super) mod download;
mod proxy;
mod socket;
mod stream;
mod tls;
pub(super) mod version;
mod web;

pub(super) use client::Client;
pub(super) use web::WebStore;
