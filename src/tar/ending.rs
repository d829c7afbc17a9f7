//! How a tar ends, and whether members may be missing after those that were read.
//!
//! Two blank blocks should close a tar. Many writers put one, or none, or stale bytes after them.

use std::io::Read;

use super::header::{BLOCK, TarHeader};
use super::input::TarInput;
use super::loss;
use crate::error::{Error, ErrorKind, Result};
use crate::report::Notice;

/// How far past its end a tar is read. That takes in the padding of any blocking factor, so that
/// a program writing to us sees no broken pipe, and still ends on an endless device.
const MOST_TRAILING: u64 = 64 << 20;

/// All that follows the last member.
#[derive(Default)]
struct TarEnding {
    len: u64,
    /// The blank blocks at its start.
    closing_blocks: u64,
    has_data: bool,
    has_member: bool,
    ends_blank: bool,
}

/// Reads on from the end of the last member, and tells of anything but a proper end.
pub(super) fn check(input: &mut TarInput<impl Read>) -> Result<Option<Notice>> {
    let end = input.position();
    let tail = TarEnding::read(input)?;
    let error = |message: String| Error::new(ErrorKind::Skipped, message);
    let left_out = |what| error(format!("{what} after the tar's end at byte {end}, and left out"));
    // A header that was wiped looks like an end, with the member's data and the true end after it.
    let may_be_wiped = end == 0 || tail.closing_blocks == 1 && tail.ends_blank;
    Ok(Some(if tail.closing_blocks == 0 {
        loss(error(format!(
            "the tar has no closing blocks after byte {end}, so it may have been cut short \
             there; the members before that are whole"
        )))
    } else if tail.has_member {
        loss(left_out("more members were found"))
    } else if tail.has_data && (may_be_wiped || tail.len >= MOST_TRAILING) {
        loss(left_out("data that may belong to a member was found"))
    } else if tail.has_data {
        Notice::note(left_out("other data was found"))
    } else if tail.closing_blocks == 1 {
        Notice::note(error("the tar has only one of its two closing blocks".into()))
    } else {
        return Ok(None);
    }))
}

impl TarEnding {
    fn read(input: &mut TarInput<impl Read>) -> Result<Self> {
        let mut tail = Self::default();
        while tail.len < MOST_TRAILING {
            let bytes = input.take_or_end(BLOCK as u64)?;
            tail.len += bytes.len() as u64;
            let Ok(block) = bytes.try_into().map(TarHeader) else {
                tail.has_data |= bytes.iter().any(|&byte| byte != 0);
                break;
            };
            tail.ends_blank = block.is_blank();
            tail.has_data |= !tail.ends_blank;
            tail.has_member |= !tail.ends_blank && block.is_sound();
            tail.closing_blocks += u64::from(!tail.has_data);
        }
        Ok(tail)
    }
}
