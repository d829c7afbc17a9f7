//! Opening a file on a server, and reading ranges of it.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use super::client::{Reply, Resource, broken_off};
use super::stream::ResumingStream;
use super::version::{self, Version};
use crate::base::cache::lock;
use crate::base::read_at::ReadAt;
use crate::store::contract::Object;
use crate::store::prefetch::HEAD;
use crate::store::retry::{Fault, Retrier};

/// A proxy's cache may now and then answer with the whole file. Up to this much of it is skipped.
const LONGEST_SKIP: u64 = 64 << 20;

/// Asks for the start of the file, and learns from the reply whether the server sends ranges.
pub(in crate::store) fn open(
    resource: Box<dyn Resource>,
    retrier: &Arc<Retrier>,
) -> Result<Object, Fault> {
    let reply = match resource.get(&[("range", &format!("bytes=0-{}", HEAD - 1))]) {
        // Only an empty file has no first byte.
        Err(Fault { status: Some(416), .. }) => return Ok(Object::Seekable(Arc::new(Vec::new()))),
        outcome => outcome?,
    };
    let whole = match version::size(&reply) {
        // These may be the bytes that were asked for, from a server that does not say so.
        Some(HEAD) if !version::is_part(&reply) => resource.get(&[])?,
        _ if !version::is_part(&reply) => reply,
        None => resource.get(&[])?,
        Some(size) => {
            let (version, first_reply) = (Version::of(&reply), Mutex::new(Some(reply)));
            return Ok(Object::Seekable(Arc::new(RangedFile {
                resource,
                version,
                size,
                first_reply,
            })));
        }
    };
    Ok(Object::Stream(Box::new(ResumingStream::new(resource, whole, Arc::clone(retrier)))))
}

/// One version of a file whose server sends ranges. Each read is one request.
struct RangedFile {
    resource: Box<dyn Resource>,
    version: Version,
    size: u64,
    /// The reply that opened the file, until a read of its start has used it.
    first_reply: Mutex<Option<Reply>>,
}

impl RangedFile {
    fn fetch(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Fault> {
        let range = format!("bytes={offset}-{}", offset + buffer.len() as u64 - 1);
        let at_hand = lock(&self.first_reply).take_if(|_| offset == 0);
        let reply = match at_hand {
            Some(reply) => reply,
            None => self.version.get(&*self.resource, Some(&range))?,
        };
        let unwanted = offset - version::start(&reply, offset)?;
        if unwanted > LONGEST_SKIP {
            return Err(Fault::transient("the server has stopped sending ranges"));
        }
        let (mut body, mut count) = (reply.into_body().into_reader(), 0);
        version::pass(&mut body, unwanted, &mut io::sink())?;
        while count < buffer.len() {
            match body.read(&mut buffer[count..]) {
                Ok(more @ 1..) => count += more,
                // Whatever broke the reply, the next request goes on from there, or fails itself.
                _ if count > 0 => break,
                Ok(_) => return Err(broken_off()),
                Err(cause) => return Err(cause.into()),
            }
        }
        Ok(count)
    }
}

impl ReadAt for RangedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.size.saturating_sub(offset).min(buffer.len() as u64) as usize {
            0 => Ok(0),
            len => Ok(self.fetch(&mut buffer[..len], offset)?),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }
}
