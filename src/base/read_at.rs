//! Reading by offset.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

/// Bytes that several threads can read at any offset: a file, memory, or ranged requests.
pub trait ReadAt: Send + Sync {
    /// Reads some bytes from `offset` and returns how many. 0 means the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The number of bytes.
    fn size(&self) -> io::Result<u64>;

    /// Says which ranges are about to be read, in this order, so that a slow source can fetch
    /// them ahead. It is only a hint, and may reach past the end. By default it is ignored.
    ///
    /// ```
    /// use hfa::{Archive, ReadAt};
    /// # let bytes = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?.finish()?;
    ///
    /// struct Slow(Vec<u8>);
    ///
    /// impl ReadAt for Slow {
    ///     fn read_at(&self, buffer: &mut [u8], offset: u64) -> std::io::Result<usize> {
    ///         self.0.read_at(buffer, offset)
    ///     }
    ///
    ///     fn size(&self) -> std::io::Result<u64> {
    ///         self.0.size()
    ///     }
    ///
    ///     fn will_read(&self, ranges: &[std::ops::Range<u64>]) {
    ///         println!("worth fetching now: {ranges:?}");
    ///     }
    /// }
    ///
    /// assert!(Archive::from_source(Slow(bytes))?.verify(&mut ())?.is_ok());
    /// # Ok::<(), hfa::Error>(())
    /// ```
    fn will_read(&self, _ranges: &[Range<u64>]) {}
}

impl ReadAt for &[u8] {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        usize::try_from(offset).ok().and_then(|at| self.get(at..)).unwrap_or_default().read(buffer)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }
}

impl ReadAt for Vec<u8> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.as_slice().read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.as_slice().size()
    }
}

/// Fills as much of `buffer` as `source` has from `offset` on, and returns how much that is.
pub(crate) fn fill_at(source: &dyn ReadAt, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    fill_with(buffer, |rest, done| source.read_at(rest, offset + done as u64))
}

/// Fills as much of `buffer` as `source` has left, and returns how much that is.
pub(crate) fn fill(source: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    fill_with(buffer, |rest, _| source.read(rest))
}

fn fill_with(
    buffer: &mut [u8],
    mut read: impl FnMut(&mut [u8], usize) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut done = 0;
    while done < buffer.len() {
        match read(&mut buffer[done..], done) {
            Ok(0) => break,
            Ok(count) => done += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}

/// Reads a [`ReadAt`] from start to end.
pub(crate) struct SequentialReader {
    source: Arc<dyn ReadAt>,
    position: u64,
}

impl SequentialReader {
    pub(crate) fn new(source: Arc<dyn ReadAt>) -> Self {
        Self { source, position: 0 }
    }
}

impl Read for SequentialReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read_at(buffer, self.position).inspect(|&count| self.position += count as u64)
    }
}
