//! Fetching a range of a file in full, however often the reply breaks.

use std::io::{self, Read};
use std::ops::Range;

use super::Object;
use super::client::Reply;
use super::fault::{Backoff, Fault};
use super::version::{self, Version};

/// A cache may now and then answer with the whole file. Up to this much of it is passed over.
const LONGEST_SKIP: u64 = 64 << 20;

/// One version of a file whose server sends ranges.
pub(super) struct Ranges {
    object: Box<dyn Object>,
    version: Version,
    pub(super) size: u64,
}

impl Ranges {
    pub(super) fn new(object: Box<dyn Object>, first: &Reply, size: u64) -> Self {
        Self { object, version: Version::of(first), size }
    }

    /// Fills the empty `bytes` with `range`, beginning with `reply` if that is already there.
    pub(super) fn fetch(
        &self,
        range: Range<u64>,
        bytes: &mut Vec<u8>,
        mut reply: Option<Reply>,
    ) -> Result<(), Fault> {
        let mut backoff = Backoff::default();
        loop {
            let had = bytes.len();
            let rest = range.start + had as u64..range.end;
            if rest.is_empty() {
                return Ok(());
            }
            let asked = format!("bytes={}-{}", rest.start, rest.end - 1);
            let outcome = (reply.take())
                .map_or_else(|| self.version.get(&*self.object, Some(&asked)), Ok)
                .and_then(|reply| receive(reply, rest, bytes));
            if bytes.len() > had {
                // Whatever broke the reply, the next request goes on from there, or fails itself.
                backoff = Backoff::default();
            } else {
                backoff.pause(outcome.err().unwrap_or_else(Fault::broken_off))?;
            }
        }
    }
}

/// Appends as much of `range` as `reply` has.
fn receive(reply: Reply, range: Range<u64>, bytes: &mut Vec<u8>) -> Result<(), Fault> {
    let unwanted = range.start - version::start(&reply, range.start)?;
    if unwanted > LONGEST_SKIP {
        return Err(Fault::passing("the server has stopped sending ranges"));
    }
    let mut body = reply.into_body().into_reader();
    version::pass(&mut body, unwanted, &mut io::sink())?;
    body.take(range.end - range.start).read_to_end(bytes)?;
    Ok(())
}
