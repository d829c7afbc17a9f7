//! Files and pipes behind one interface, for a reader that only moves forward.

use std::sync::Arc;

use super::Place;
use super::corrections::Corrections;
use super::protection::Protection;
use super::seekable::Seekable;
use crate::base::bits::BIT_SLACK;
use crate::base::buffer::Buffer;
use crate::error::{Error, Result};
use crate::format::record::Frame;
use crate::store::Pipe;

/// How many bytes get memory on the word of a length field, before they are known to exist.
pub(super) const ON_TRUST: usize = 32 << 10;

/// An archive's bytes. Frames and payloads come mended, where that is possible.
pub(crate) enum Input {
    /// A file, and the buffer that [`Self::peek`] reads into.
    Seekable(Arc<Seekable>, Vec<u8>),
    Stream(Pipe, Corrections, Arc<Protection>),
}

impl From<&Arc<Seekable>> for Input {
    fn from(seekable: &Arc<Seekable>) -> Self {
        Self::Seekable(Arc::clone(seekable), Vec::new())
    }
}

impl Input {
    pub(crate) fn seekable(&self) -> Option<&Arc<Seekable>> {
        match self {
            Self::Seekable(seekable, _) => Some(seekable),
            Self::Stream(..) => None,
        }
    }

    pub(crate) fn corrections(&self) -> &Corrections {
        match self {
            Self::Seekable(seekable, _) => &seekable.corrections,
            Self::Stream(_, corrections, _) => corrections,
        }
    }

    pub(crate) fn protection(&self) -> &Arc<Protection> {
        match self {
            Self::Seekable(seekable, _) => &seekable.protection,
            Self::Stream(.., protection) => protection,
        }
    }

    pub(super) fn protect(&mut self, new: Protection) {
        match self {
            Self::Seekable(seekable, _) => *seekable = seekable.with(Arc::new(new)),
            Self::Stream(.., protection) => *protection = Arc::new(new),
        }
    }

    /// Copies the first `len` bytes into an input that can be read like a file. They are not
    /// consumed.
    pub(crate) fn copy_of_start(&mut self, len: usize) -> Result<Self> {
        let copy = Seekable::new(Arc::new(self.peek(0, len)?.to_vec()));
        Ok(Self::from(&copy.with(Arc::clone(self.protection()))))
    }

    /// The damage that reading has worked around so far.
    pub(crate) fn overcome_damage(&self) -> Vec<Error> {
        match self {
            Self::Seekable(seekable, _) => seekable.overcome_damage().collect(),
            Self::Stream(_, corrections, protection) => {
                protection.front_damage().into_iter().chain(corrections.damage()).collect()
            }
        }
    }

    /// The first position that can still be read.
    pub(super) fn earliest(&self) -> u64 {
        match self {
            Self::Seekable(..) => 0,
            Self::Stream(stream, ..) => stream.earliest(),
        }
    }

    /// The size of the input. That of a pipe is known once its end was met.
    pub(crate) fn size(&self) -> Result<u64> {
        match self {
            Self::Seekable(seekable, _) => seekable.raw.size().map_err(Error::read),
            Self::Stream(stream, ..) => Ok(stream.received()),
        }
    }

    /// Returns up to `len` bytes from `position`, without mending or consuming them.
    pub(crate) fn peek(&mut self, position: u64, len: usize) -> Result<&[u8]> {
        match self {
            Self::Seekable(seekable, held) => {
                let mut len = len;
                if len > held.len().max(ON_TRUST) {
                    let size = seekable.raw.size().map_err(Error::read)?;
                    len = size.saturating_sub(position).min(len as u64) as usize;
                }
                held.resize(held.len().max(len), 0);
                let count = seekable.read(&mut held[..len], position)?;
                Ok(&held[..count])
            }
            Self::Stream(stream, ..) => stream.peek(position, len).map_err(Error::read),
        }
    }

    /// The sound frame at `place`, if there is one, even with another offset.
    pub(super) fn frame(&mut self, place: Place) -> Result<Option<Frame>> {
        let Some(&found) = self.peek(place.position, Frame::SIZE)?.first_chunk() else {
            return self.frame_from_parity(place);
        };
        let found: [u8; Frame::SIZE] = found;
        match Frame::decode(&found) {
            Some(frame) if frame.offset == place.offset => Ok(Some(frame)),
            Some(misplaced) => Ok(self.frame_from_parity(place)?.or(Some(misplaced))),
            None => match self.corrections().correct_frame(&found, place.offset) {
                None => self.frame_from_parity(place),
                corrected => Ok(corrected),
            },
        }
    }

    fn frame_from_parity(&self, place: Place) -> Result<Option<Frame>> {
        let Some(seekable) = self.seekable() else { return Ok(None) };
        let expected =
            |bytes: &[u8]| Frame::decode(bytes).filter(|frame| frame.offset == place.offset);
        let mut bytes = [0; Frame::SIZE];
        let is_sound = seekable.fetch(&mut bytes, place, |bytes| expected(bytes).is_some())?;
        Ok(expected(&bytes).filter(|_| is_sound))
    }

    /// Reads the `len` bytes at `place` into the start of `buffer`, and says whether they are all
    /// there and have the CRC `crc`. A pipe cannot give these bytes again.
    pub(super) fn payload(
        &mut self,
        buffer: &mut Buffer,
        place: Place,
        len: usize,
        crc: u32,
    ) -> Result<bool> {
        let holds = |bytes: &[u8]| crc32fast::hash(bytes) == crc;
        let is_sound = match self {
            Self::Seekable(seekable, _) => {
                (len <= ON_TRUST || seekable.available(place, len)? == len)
                    && seekable.fetch(buffer.scratch(len), place, holds)?
            }
            Self::Stream(stream, ..) => {
                take(stream, buffer, place, len)? == len && holds(&buffer[..len])
            }
        };
        // A payload that is cut short may lack just one set bit, but is not to be corrected.
        let is_there = || Ok::<_, Error>(self.size()? >= place.position + len as u64);
        Ok(is_sound
            || is_there()?
                && self.corrections().correct(buffer.ensure(len), place.offset, crc).is_some())
    }
}

/// Reads up to `len` bytes from a pipe into `buffer`, which grows only as they come. Returns how
/// many there were.
pub(super) fn take(
    stream: &mut Pipe,
    buffer: &mut Buffer,
    place: Place,
    len: usize,
) -> Result<usize> {
    let mut count = 0;
    loop {
        let held = buffer.len().saturating_sub(BIT_SLACK);
        let end = len.min(ON_TRUST.max(held).max(8 * count));
        let room = &mut buffer.ensure(end + BIT_SLACK)[count..end];
        count += stream.take_at(place.position + count as u64, room).map_err(Error::read)?;
        if count < end || count == len {
            return Ok(count);
        }
    }
}
