//! One file's content, kept until it is known to be sound and its size can go into a header.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::sparse::MOST_REGIONS;
use crate::crypto::SealedFile;
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::store::Spool;

/// Data beyond this goes to a temporary file.
pub(super) const MOST_IN_MEMORY: u64 = 32 << 20;

/// A file's content, in memory and beyond that in a spool.
#[derive(Default)]
pub(super) struct HeldFile {
    pub(super) size: u64,
    pub(super) holes: Vec<Range<u64>>,
    /// The data that came before what is in memory.
    overflow: Option<SealedFile<Spool>>,
    memory: Vec<u8>,
}

impl HeldFile {
    pub(super) fn clear(&mut self) {
        (self.size, self.overflow) = (0, None);
        self.holes.clear();
        self.memory.clear();
    }

    pub(super) fn push(&mut self, span: Span<'_>) -> Result<()> {
        let range = self.size..self.size + span.len();
        self.size = range.end;
        match (span, self.holes.last_mut()) {
            (Span::Data(data), _) => self.push_data(data).map_err(failure)?,
            (Span::Zeros(_), Some(last)) if last.end == range.start => last.end = range.end,
            (Span::Zeros(_), _) => self.holes.push(range),
        }
        if self.holes.len() > MOST_REGIONS {
            let message = format!("a file has more than the limit of {MOST_REGIONS} holes");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(())
    }

    fn push_data(&mut self, data: &[u8]) -> io::Result<()> {
        if (self.memory.len() + data.len()) as u64 > MOST_IN_MEMORY {
            let new = || SealedFile::new(Spool::new(None, cannot_hold)?);
            let file = self.overflow.take().map_or_else(new, Ok)?;
            self.overflow.insert(file).append(&self.memory)?;
            self.memory.clear();
        }
        self.memory.extend_from_slice(data);
        Ok(())
    }

    /// Gives `visit` the content, in order.
    pub(super) fn replay(&self, visit: impl FnMut(Span<'_>) -> Result<()>) -> Result<()> {
        let Some(file) = &self.overflow else {
            return self.replay_from(&self.memory[..], visit);
        };
        self.replay_from(file.reader().chain(&self.memory[..]), visit)
    }

    fn replay_from(
        &self,
        mut data: impl BufRead,
        mut visit: impl FnMut(Span<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut at = 0;
        for hole in self.holes.iter().chain([&(self.size..self.size)]) {
            while at < hole.start {
                let bytes = data.fill_buf().map_err(failure)?;
                let len = (hole.start - at).min(bytes.len() as u64) as usize;
                if len == 0 {
                    return Err(failure(io::ErrorKind::UnexpectedEof.into()));
                }
                visit(Span::Data(&bytes[..len]))?;
                data.consume(len);
                at += len as u64;
            }
            visit(Span::Zeros(hole.end - hole.start))?;
            at = hole.end;
        }
        Ok(())
    }
}

fn cannot_hold() -> Error {
    Error::new(ErrorKind::Write, "cannot hold a large file here until its size is known")
}

/// The spool's own errors already name its folder.
fn failure(cause: io::Error) -> Error {
    cause.downcast().unwrap_or_else(|cause| cannot_hold().because(cause))
}
