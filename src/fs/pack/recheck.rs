//! Whether a file changed while it was read.
//!
//! A new size or mtime says so. A new ctime alone may come from a link, a `chmod` or a backup
//! tool's attribute, but also from a writer that puts the mtime back. So then the content decides.

use std::fs::File;
use std::io;

use crate::base::crc::Crc;
use crate::base::read_at::fill_at;
use crate::error::{Error, ErrorKind};
use crate::omission::OmissionReason;
use crate::os::{self, Status};
use crate::report::Notice;

/// Returns a notice if the file changed, or may have, while it was read. `before` and `after` are
/// its status around the reading, and `stored_crc` gives the CRC of the bytes read.
pub(super) fn recheck(
    file: &File,
    before: &Status,
    after: os::Result<Status>,
    stored_crc: impl FnOnce() -> u32,
    path: impl FnOnce() -> Vec<u8>,
) -> Option<Notice> {
    let has_changed = after.map_err(io::Error::from).and_then(|after| {
        Ok(after.has_changed_since(before)
            || (after.ctime != before.ctime && crc_now(file, before.has_holes)? != stored_crc()))
    });
    let error = match has_changed {
        Ok(false) => return None,
        Ok(true) => Error::new(ErrorKind::Changed, "changed while it was read"),
        Err(cause) => {
            Error::new(ErrorKind::Changed, "may have changed while it was read").because(cause)
        }
    };
    Some(Notice::incomplete(error.at(path())).omitting(OmissionReason::Changed))
}

fn crc_now(file: &File, has_holes: bool) -> io::Result<u32> {
    let (mut crc, mut buffer, mut offset) = (Crc::default(), vec![0; 256 << 10], 0);
    let size = Status::of(file)?.size;
    loop {
        if has_holes {
            let start = os::next_data(file, offset).map_or(size, |data| data.start).max(offset);
            crc.add_zeros(start - offset);
            offset = start;
        }
        let count = fill_at(file, &mut buffer, offset)?;
        crc.add(&buffer[..count]);
        offset += count as u64;
        // A file that keeps growing must not keep us here.
        if count < buffer.len() || (offset > size && size > 0) {
            return Ok(crc.value());
        }
    }
}
