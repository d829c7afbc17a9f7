//! Finding out whether an object is there, with whatever rights the key has.

use rusty_s3::Method;

use super::bucket::{Action, S3Object};
use super::headers::MARK;
use super::listing::Page;
use crate::store::http::client::{Reply, header, text};
use crate::store::http::version;
use crate::store::retry::Fault;

/// What a look at an object's name shows.
#[derive(Debug, PartialEq)]
pub(super) enum Sight {
    Absent,
    /// A listing shows no [`MARK`], and some stores keep none.
    Present {
        mark: Option<String>,
        size: Option<u64>,
    },
    /// The key may neither read nor list, as keys for backups often may not.
    Hidden,
}

impl Sight {
    fn of(reply: &Reply, size: Option<u64>) -> Self {
        Self::Present { mark: header(reply, MARK).map(String::from), size }
    }
}

/// Looks once at the name of `object`.
pub(super) fn look(object: &S3Object) -> Result<Sight, Fault> {
    let outcome = match object.bucket.send(object.action(Method::Head), None) {
        Ok(reply) => {
            let size = header(&reply, "content-length").and_then(|text| text.parse().ok());
            Ok(Sight::of(&reply, size))
        }
        // The reply to a HEAD has no body, and only there do some stores name the right region.
        Err(Fault { status: Some(301 | 307 | 400 | 405 | 501), .. }) => read_first_byte(object),
        Err(fault) => Err(fault),
    };
    match outcome {
        Err(Fault { status: Some(404), .. }) => Ok(Sight::Absent),
        Err(Fault { status: Some(400 | 401 | 403), retry_after: None, .. }) => {
            look_in_listing(object)
        }
        outcome => outcome,
    }
}

fn read_first_byte(object: &S3Object) -> Result<Sight, Fault> {
    let action = Action { headers: &[("range", "bytes=0-0")], ..object.action(Method::Get) };
    match object.bucket.send(action, None) {
        Ok(reply) => Ok(Sight::of(&reply, version::size(&reply))),
        Err(Fault { status: Some(416), .. }) => Ok(Sight::Present { mark: None, size: Some(0) }),
        Err(fault) => Err(fault),
    }
}

/// Lists the keys that start with the object's. If it is there, it comes first.
fn look_in_listing(object: &S3Object) -> Result<Sight, Fault> {
    let query = &[("encoding-type", "url"), ("list-type", "2"), ("prefix", &*object.key)];
    let reply = object.bucket.send(Action { query, ..Action::new(Method::Get, "") }, None);
    match reply.and_then(text).and_then(|document| Page::parse(&document, &object.key)) {
        Ok(page) => Ok(match page.objects.iter().find(|(key, _)| *key == object.key) {
            Some(&(_, size)) => Sight::Present { mark: None, size: Some(size) },
            None => Sight::Absent,
        }),
        // If the key is good for nothing at all, the request that writes says so, with the reason.
        Err(Fault { retry_after: None, .. }) => Ok(Sight::Hidden),
        Err(fault) => Err(fault),
    }
}
