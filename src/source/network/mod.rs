//! HTTP and S3.
//!
//! `client` sends one request, and `web` and `s3` make of that an [`Object`] that can be asked for
//! its bytes. `ranges` and `stream` retry and resume, and `cache` turns the reader's many small
//! reads into few large requests, several at a time.

mod cache;
mod client;
mod fault;
mod plan;
mod ranges;
mod s3;
mod stream;
mod version;
mod web;

use std::io::{self, Read};
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use cache::limit_cache;
pub(crate) use s3::upload::{Upload, abort_uploads};

use self::cache::Cached;
use self::client::{Headers, Reply};
use self::fault::{Fault, retry};
use self::ranges::Ranges;
use self::stream::Stream;
use super::Remote;
use super::location::is_s3;

/// The first request asks for this much: the header, and all of a small archive.
const HEAD: u64 = 64 << 10;

/// A file on a server.
trait Object: Send + Sync {
    /// Tries once to GET it. Any status but success is a fault.
    fn get(&self, headers: Headers<'_>) -> Result<Reply, Fault>;
}

fn object(url: &str) -> Result<Box<dyn Object>, Fault> {
    Ok(if is_s3(url) { Box::new(s3::S3Object::new(url)?) } else { Box::new(web::Page::new(url)?) })
}

pub(super) fn open(url: &str) -> io::Result<Remote> {
    let object = object(url)?;
    let reply = match retry(|| object.get(&[("range", &format!("bytes=0-{}", HEAD - 1))])) {
        // Only an empty file has no first byte.
        Err(Fault { status: Some(416), .. }) => return Ok(Remote::Seekable(Arc::new(Vec::new()))),
        outcome => outcome?,
    };
    if reply.status() != 206 {
        return Ok(Remote::Stream(Box::new(Stream::of_archive(object, reply))));
    }
    let Some(size) = version::size(&reply) else {
        let whole = retry(|| object.get(&[]))?;
        return Ok(Remote::Stream(Box::new(Stream::of_archive(object, whole))));
    };
    let ranges = Ranges::new(object, &reply, size);
    let mut head = Vec::new();
    ranges.fetch(0..size.min(HEAD), &mut head, Some(reply))?;
    Ok(Remote::Seekable(Arc::new(Cached::new(ranges, head))))
}

pub(super) fn stream(url: &str) -> io::Result<Box<dyn Read + Send>> {
    let object = object(url)?;
    let reply = retry(|| object.get(&[]))?;
    Ok(Box::new(Stream::new(object, reply)))
}

/// The names of the files under `url`.
pub(super) fn list(url: &str) -> io::Result<Vec<String>> {
    Ok(if is_s3(url) { s3::list(url)? } else { Vec::new() })
}

/// An environment variable, unless it is empty.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into())
}

/// An environment variable that must be a number that `is_valid`, which `what` puts in words.
fn number<T: FromStr>(
    name: &str,
    what: &str,
    is_valid: impl Fn(&T) -> bool,
) -> Result<Option<T>, Fault> {
    let parse = |text: String| text.parse().ok().filter(is_valid);
    let invalid = || Fault::lasting(format!("{name} must be {what}"));
    variable(name).map(|text| parse(text).ok_or_else(invalid)).transpose()
}
