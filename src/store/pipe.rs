//! A pipe, for a reader that only moves forward.

use std::io::{self, Read};

use crate::base::read_at::fill;

/// A pipe, with the bytes that were looked at but not yet taken.
pub(crate) struct Pipe {
    reader: Box<dyn Read + Send>,
    held: Vec<u8>,
    /// How many bytes at the start of `held` are already consumed. They are dropped in bulk.
    passed: usize,
    /// The position of `held[passed]`.
    position: u64,
    has_ended: bool,
}

impl Pipe {
    pub(crate) fn new(reader: Box<dyn Read + Send>) -> Self {
        Self { reader, held: Vec::new(), passed: 0, position: 0, has_ended: false }
    }

    /// Returns up to `len` bytes from `position` without consuming them. Earlier bytes are dropped.
    pub(crate) fn peek(&mut self, position: u64, len: usize) -> io::Result<&[u8]> {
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

    /// Copies bytes from `position` into `buffer`. They and all earlier bytes cannot be read again.
    pub(crate) fn take_at(&mut self, position: u64, buffer: &mut [u8]) -> io::Result<usize> {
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

    /// The first position that can still be read.
    pub(crate) fn earliest(&self) -> u64 {
        self.position
    }

    /// How many bytes have come so far, which at the end is the size.
    pub(crate) fn received(&self) -> u64 {
        self.position + (self.held.len() - self.passed) as u64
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

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.take_at(self.position, buffer)
    }
}
