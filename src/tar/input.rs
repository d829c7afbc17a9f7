//! The bytes of a tar, with the rule that they must not end inside a member.

use std::io::Read;

use super::header::{BLOCK, TarHeader, padding};
use crate::base::read_at::fill;
use crate::error::{Error, Result};

/// Large enough to make system calls rare, small enough to stay in the L2 cache.
const BUFFER: usize = 256 * BLOCK;

pub(super) struct TarInput<R> {
    source: R,
    buffer: Vec<u8>,
    /// The part of the buffer that is yet to be taken.
    start: usize,
    end: usize,
    position: u64,
}

impl<R: Read> TarInput<R> {
    pub(super) fn new(source: R) -> Self {
        Self { source, buffer: vec![0; BUFFER], start: 0, end: 0, position: 0 }
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    pub(super) fn into_source(self) -> R {
        self.source
    }

    /// The next block, which stays to be taken. Less of it only at the end.
    pub(super) fn peek(&mut self) -> Result<&[u8]> {
        self.refill()?;
        Ok(&self.buffer[self.start..self.end.min(self.start + BLOCK)])
    }

    /// No block is split between two refills.
    fn refill(&mut self) -> Result<()> {
        if self.start == self.end {
            (self.start, self.end) =
                (0, fill(&mut self.source, &mut self.buffer).map_err(Error::read)?);
        }
        Ok(())
    }

    /// Up to `most` bytes, and none only at the end.
    pub(super) fn take_or_end(&mut self, most: u64) -> Result<&[u8]> {
        self.refill()?;
        let len = most.min((self.end - self.start) as u64) as usize;
        self.start += len;
        self.position += len as u64;
        Ok(&self.buffer[self.start - len..self.start])
    }

    /// From 1 to `most` bytes.
    pub(super) fn take(&mut self, most: u64) -> Result<&[u8]> {
        let position = self.position;
        match self.take_or_end(most)? {
            [] => Err(cut_short(position)),
            bytes => Ok(bytes),
        }
    }

    /// The block that starts here.
    pub(super) fn block(&mut self) -> Result<TarHeader> {
        let block = self.take(BLOCK as u64)?.try_into();
        block.map(TarHeader).map_err(|_| cut_short(self.position))
    }

    /// Reads `len` bytes and their padding. Memory grows with what is really there.
    pub(super) fn padded(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < len {
            bytes.extend_from_slice(self.take((len - bytes.len()) as u64)?);
        }
        self.skip_padded(0)?;
        Ok(bytes)
    }

    /// Passes `len` bytes, and then what is left of their last block.
    pub(super) fn skip_padded(&mut self, len: u64) -> Result<()> {
        let mut left = len.saturating_add(padding(self.position.wrapping_add(len)));
        while left > 0 {
            left -= self.take(left)?.len() as u64;
        }
        Ok(())
    }
}

pub(super) fn cut_short(len: u64) -> Error {
    Error::invalid(format!("the tar is cut short after {len} bytes"))
}
