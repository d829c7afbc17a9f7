//! Reading a file from start to end, however often the reply breaks.

use std::io::{self, Read, Write};
use std::sync::Arc;

use crc32fast::Hasher;
use memchr::memmem;
use ureq::BodyReader;

use super::client::{Reply, Resource, broken_off, header};
use super::version::{self, Version};
use crate::format::record::{Frame, Kind, MARKER};
use crate::store::retry::{Fault, Retrier};

/// A trailer starts within this many bytes of the end.
const TAIL: usize = 1024;

/// Reads a whole file in order, and asks for the rest again when a reply breaks off.
pub(super) struct ResumingStream {
    resource: Box<dyn Resource>,
    retrier: Arc<Retrier>,
    version: Version,
    /// The body of the current reply. It is `None` after a break, until the next read resumes.
    body: Option<BodyReader<'static>>,
    position: u64,
    /// The CRC of all bytes delivered so far. A server without ranges sends them again after a
    /// break, and they must be the same.
    crc: CrcWriter,
    /// The last bytes delivered. They are kept only if the reply does not mark its end, so that a
    /// trailer must tell the end of the file from a broken connection.
    tail: Option<Vec<u8>>,
    /// Where the last reply ended without a trailer.
    doubtful_end: Option<u64>,
}

/// A writer that keeps only the CRC of what it is given.
#[derive(Default)]
struct CrcWriter(Hasher);

impl Write for CrcWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ResumingStream {
    /// Starts to read `reply`. A reply with neither a length nor chunks looks the same at its end
    /// as at a break. An archive without a trailer then counts as cut short only if a second reply
    /// stops at the same place.
    pub(super) fn new(resource: Box<dyn Resource>, reply: Reply, retrier: Arc<Retrier>) -> Self {
        let just_stops =
            version::size(&reply).is_none() && header(&reply, "transfer-encoding").is_none();
        let (version, body) = (Version::of(&reply), Some(reply.into_body().into_reader()));
        let (crc, tail) = (CrcWriter::default(), just_stops.then(Vec::new));
        Self { resource, retrier, version, body, position: 0, crc, tail, doubtful_end: None }
    }

    fn resume(&self) -> Result<BodyReader<'static>, Fault> {
        let is_pinned = self.version.is_marked() && self.version.size.is_some();
        let range = is_pinned.then(|| format!("bytes={}-", self.position));
        let reply = self.version.get(&*self.resource, range.as_deref())?;
        let start = version::start(&reply, self.position)?;
        let (mut body, mut again) = (reply.into_body().into_reader(), CrcWriter::default());
        version::pass(&mut body, self.position - start, &mut again)?;
        if start == 0 && again.0.finalize() != self.crc.0.clone().finalize() {
            return Err(version::changed());
        }
        Ok(body)
    }

    fn try_read(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let mut body = match self.body.take() {
            Some(body) => body,
            None => self.resume()?,
        };
        let count = body.read(buffer)?;
        if count == 0 && !self.may_end_here() {
            self.doubtful_end = Some(self.position);
            return Err(broken_off());
        }
        (self.body, self.position) = (Some(body), self.position + count as u64);
        self.crc.0.update(&buffer[..count]);
        if let Some(tail) = &mut self.tail {
            tail.extend(&buffer[count.saturating_sub(TAIL)..count]);
            tail.drain(..tail.len().saturating_sub(TAIL));
        }
        Ok(count)
    }

    fn may_end_here(&self) -> bool {
        let Some(tail) = &self.tail else { return self.version.size.is_none() };
        let is_trailer = |frame: Frame| frame.kind == Kind::TRAILER && frame.end() == self.position;
        self.doubtful_end == Some(self.position)
            || memmem::find_iter(tail, &MARKER)
                .any(|at| Frame::decode(&tail[at..]).is_some_and(is_trailer))
    }
}

impl Read for ResumingStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() || self.version.size == Some(self.position) {
            return Ok(0);
        }
        Ok(Arc::clone(&self.retrier).retry(|| self.try_read(buffer))?)
    }
}
