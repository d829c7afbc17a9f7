//! Making sure that all replies are of the same file.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::client::{Reply, Resource, broken_off, header};
use crate::store::retry::Fault;

/// What the first reply said about the file.
pub(super) struct Version {
    etag: Option<String>,
    modified: Option<String>,
    pub(super) size: Option<u64>,
    /// Whether the server has refused `If-Match`. Comparing the replies must then do.
    refuses_conditions: AtomicBool,
}

impl Version {
    pub(super) fn of(reply: &Reply) -> Self {
        let [etag, modified] =
            ["etag", "last-modified"].map(|name| header(reply, name).map(String::from));
        Self { etag, modified, size: size(reply), refuses_conditions: false.into() }
    }

    /// Whether the file has an ETag or a time, which would show even a change that keeps the size.
    pub(super) fn is_marked(&self) -> bool {
        self.etag.is_some() || self.modified.is_some()
    }

    /// Asks once for `range` of this version, or for all of it.
    pub(super) fn get(&self, resource: &dyn Resource, range: Option<&str>) -> Result<Reply, Fault> {
        // A weak tag never matches, and a tag without quotes may not.
        let etag = self.etag.as_deref().filter(|etag| etag.starts_with('"'));
        let etag = etag.filter(|_| !self.refuses_conditions.load(Relaxed));
        let headers = [range.map(|range| ("range", range)), etag.map(|etag| ("if-match", etag))];
        match resource.get(&headers.into_iter().flatten().collect::<Vec<_>>()) {
            Ok(reply) if self.differs_from(&Self::of(&reply)) => Err(changed()),
            Err(Fault { status: Some(404 | 410), .. }) => {
                Err(Fault { kind: io::ErrorKind::NotFound, ..changed() })
            }
            Err(Fault { status: Some(412 | 416), .. }) => Err(changed()),
            Err(Fault { status: Some(400 | 501), retry_after: None, .. }) if etag.is_some() => {
                self.refuses_conditions.store(true, Relaxed);
                self.get(resource, range)
            }
            outcome => outcome,
        }
    }

    /// Whether `other` is of another version, as a server that ignores `If-Match` may send. Times
    /// count only without an ETag, because mirrors of one file can differ in them.
    fn differs_from(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(ours: &Option<T>, theirs: &Option<T>) -> bool {
            ours.is_some() && theirs.is_some() && ours != theirs
        }
        differ(&self.size, &other.size)
            || differ(&self.bare_etag(), &other.bare_etag())
            || (self.etag.is_none() && differ(&self.modified, &other.modified))
    }

    /// The ETag without its quotes and its mark of weakness. Apache calls a tag weak only in the
    /// second after the file was written.
    fn bare_etag(&self) -> Option<&str> {
        Some(self.etag.as_deref()?.trim_start_matches("W/").trim_matches('"'))
    }
}

pub(in crate::store) fn changed() -> Fault {
    Fault::permanent("it was replaced or removed on the server while it was read")
}

/// Whether the reply is the answer to a request for a range. Some servers give that the status 200.
pub(super) fn is_part(reply: &Reply) -> bool {
    reply.status() == 206 || header(reply, "content-range").is_some_and(|text| text.contains('-'))
}

/// The size of the whole file, if the reply tells.
pub(in crate::store) fn size(reply: &Reply) -> Option<u64> {
    // No file is larger, and sums of offsets cannot overflow.
    let is_possible = |size: &u64| i64::try_from(*size).is_ok();
    let size = if is_part(reply) {
        header(reply, "content-range")?.rsplit_once('/')?.1.parse().ok()
    } else {
        reply.body().content_length()
    };
    size.filter(is_possible)
}

/// The offset in the file of the reply's first byte, which must not be after `wanted`.
pub(super) fn start(reply: &Reply, wanted: u64) -> Result<u64, Fault> {
    let first = |range: &str| range.strip_prefix("bytes ")?.split_once('-')?.0.parse().ok();
    let start =
        if is_part(reply) { header(reply, "content-range").and_then(first) } else { Some(0) };
    let message = "the server sent another range than it was asked for";
    start.filter(|start| *start <= wanted).ok_or_else(|| Fault::permanent(message))
}

/// Moves the next `count` bytes of `body` to `sink`.
pub(super) fn pass(body: impl Read, count: u64, sink: &mut impl io::Write) -> Result<(), Fault> {
    let passed = io::copy(&mut body.take(count), sink)?;
    if passed == count { Ok(()) } else { Err(broken_off()) }
}
