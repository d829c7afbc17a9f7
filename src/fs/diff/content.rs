//! Comparing an entry's content with a file's.

use std::fs::File;
use std::io;
use std::ops::Range;

use crate::base::crc::ZEROS;
use crate::base::read_at::fill_at;
use crate::error::Error;
use crate::os;
use crate::read::{Chunk, Entries};
use crate::report::Reporter;

/// Why the comparison of an entry ended early.
pub(in crate::fs) enum Stop {
    /// The file cannot be read. It is reported, and the others are still compared.
    Unreadable(io::Error),
    Fatal(Error),
}

pub(super) fn unreadable(cause: impl Into<io::Error>) -> Stop {
    Stop::Unreadable(cause.into())
}

pub(super) fn has_other_content(
    file: &File,
    buffer: &mut [u8],
    entries: &mut Entries,
    reporter: &mut Reporter<'_>,
) -> Result<bool, Stop> {
    let mut offset = 0;
    while let Some(chunk) = entries.next_chunk(reporter).map_err(Stop::Fatal)? {
        let (len, is_same) = match chunk {
            Chunk::Data(data) => (data.len() as u64, holds(file, offset, data, buffer)),
            Chunk::Zeros(len) => (len, holds_zeros(file, offset..offset + len, buffer)),
            // Of damaged content nothing can be said.
            Chunk::Damaged | Chunk::Abandoned => return Ok(false),
        };
        if !is_same.map_err(unreadable)? {
            return Ok(true);
        }
        offset += len;
    }
    Ok(fill_at(file, &mut [0], offset).map_err(unreadable)? > 0)
}

fn holds(file: &File, mut offset: u64, data: &[u8], buffer: &mut [u8]) -> io::Result<bool> {
    for part in data.chunks(buffer.len()) {
        let count = fill_at(file, &mut buffer[..part.len()], offset)?;
        if buffer[..count] != *part {
            return Ok(false);
        }
        offset += count as u64;
    }
    Ok(true)
}

/// Whether the file has only zeros in `range`, and reaches its end. Holes are not read.
fn holds_zeros(file: &File, mut range: Range<u64>, buffer: &mut [u8]) -> io::Result<bool> {
    while let Some(data) = os::next_data(file, range.start).filter(|data| data.start < range.end) {
        range.start = data.end.min(range.end);
        for offset in (data.start..range.start).step_by(ZEROS.len()) {
            if !holds(
                file,
                offset,
                &ZEROS[..(range.start - offset).min(ZEROS.len() as u64) as usize],
                buffer,
            )? {
                return Ok(false);
            }
        }
    }
    Ok(fill_at(file, &mut [0], range.end - 1)? == 1)
}
