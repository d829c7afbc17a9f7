//! Files and pipes behind one interface, for a reader that only moves forward.

use std::io::{self, Read};
use std::sync::Arc;

use crate::base::read_at::fill;
use crate::error::{Error, Result};
use crate::read::record::seekable::{Place, Seekable};

/// A pipe, with the bytes that were looked at but not yet taken.
pub(in crate::read) struct Stream {
    reader: Box<dyn Read + Send>,
    held: Vec<u8>,
    /// How many of them are already behind us. They are dropped in bulk.
    passed: usize,
    /// The position of `held[passed]`.
    position: u64,
    has_ended: bool,
}

impl Stream {
    pub(in crate::read) fn new(reader: Box<dyn Read + Send>) -> Self {
        Self { reader, held: Vec::new(), passed: 0, position: 0, has_ended: false }
    }

    /// Up to `len` bytes from `position`. What lies before is gone after this.
    pub(in crate::read) fn peek(&mut self, position: u64, len: usize) -> io::Result<&[u8]> {
        self.pass_to(position)?;
        let missing = len.saturating_sub(self.held.len() - self.passed);
        if missing > 0 && !self.has_ended {
            if self.passed >= self.held.len() / 2 {
                self.held.drain(..std::mem::take(&mut self.passed));
            }
            let count = self.reader.by_ref().take(missing as u64).read_to_end(&mut self.held)?;
            self.has_ended = count < missing;
        }
        let held = &self.held[self.passed..];
        Ok(&held[..len.min(held.len())])
    }

    fn take(&mut self, position: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.pass_to(position)?;
        let mut count = (&self.held[self.passed..]).read(buffer)?;
        self.passed += count;
        if !self.has_ended {
            count += fill(&mut self.reader, &mut buffer[count..])?;
            self.has_ended = count < buffer.len();
        }
        self.position += count as u64;
        Ok(count)
    }

    fn pass_to(&mut self, position: u64) -> io::Result<()> {
        let held = (self.held.len() - self.passed) as u64;
        let distance = position.saturating_sub(self.position);
        self.passed += distance.min(held) as usize;
        self.position += distance.min(held);
        if distance > held && !self.has_ended {
            let mut skipped = self.reader.by_ref().take(distance - held);
            self.position += io::copy(&mut skipped, &mut io::sink())?;
            self.has_ended = self.position < position;
        }
        Ok(())
    }
}

pub(in crate::read) enum Input {
    Seekable(Arc<Seekable>, Vec<u8>),
    Stream(Stream),
}

impl Input {
    pub(in crate::read) fn seekable(&self) -> Option<&Arc<Seekable>> {
        match self {
            Self::Seekable(seekable, _) => Some(seekable),
            Self::Stream(_) => None,
        }
    }

    /// The first position that can still be read.
    pub(in crate::read) fn earliest(&self) -> u64 {
        match self {
            Self::Seekable(..) => 0,
            Self::Stream(stream) => stream.position,
        }
    }

    /// The size of the input. That of a pipe is known once its end was met.
    pub(in crate::read) fn size(&self) -> Result<u64> {
        match self {
            Self::Seekable(seekable, _) => seekable.raw.size().map_err(Error::read),
            Self::Stream(it) => Ok(it.position + (it.held.len() - it.passed) as u64),
        }
    }

    /// Up to `len` bytes from `position`, as they are.
    pub(in crate::read) fn peek(&mut self, position: u64, len: usize) -> Result<&[u8]> {
        match self {
            Self::Seekable(seekable, held) => {
                held.resize(held.len().max(len), 0);
                let count = seekable.read(&mut held[..len], position)?;
                Ok(&held[..count])
            }
            Self::Stream(stream) => stream.peek(position, len).map_err(Error::read),
        }
    }

    /// As [`Medium::fetch`]. A pipe cannot be mended, and cannot give these bytes again.
    pub(in crate::read) fn fetch(
        &mut self,
        buffer: &mut [u8],
        place: Place,
        is_sound: impl Fn(&[u8]) -> bool,
    ) -> Result<bool> {
        match self {
            Self::Seekable(seekable, _) => seekable.fetch(buffer, place, is_sound),
            Self::Stream(stream) => {
                let count = stream.take(place.position, buffer).map_err(Error::read)?;
                buffer[count..].fill(0);
                Ok(count == buffer.len() && is_sound(buffer))
            }
        }
    }
}
