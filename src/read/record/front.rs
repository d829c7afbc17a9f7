//! The start of an archive: its header, and the records before the first catalog.

use super::input::Input;
use super::scanner::{Scanned, Scanner};
use crate::base::buffer::Buffer;
use crate::error::{ErrorKind, Result};
use crate::format::header::Header;
use crate::format::record::{Frame, Kind};

/// How much of a pipe is held back to look at the records before the first catalog.
const LONGEST_FRONT: u64 = 16 << 20;

/// Reads the header. Returns `None` if it is damaged, and an error if it is from a newer version.
pub(crate) fn read_header(input: &mut Input) -> Result<Option<Header>> {
    let mut scanner = look_ahead(input, |_| false)?;
    let is_header = |frame: &Frame| (frame.kind, frame.offset) == (Kind::HEADER, 0);
    let frame = scanner.frame_here()?.filter(is_header);
    let Some(frame) = frame.filter(|frame| frame.length as usize <= Header::LONGEST) else {
        return Ok(None);
    };
    let header = scanner.payload(&frame, &mut Buffer::default())?.map(Header::decode);
    match header.transpose() {
        Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
        // A header that needed a correction is not trusted to show that the archive is newer.
        Err(_) if scanner.input.corrections().retract(&frame) => Ok(None),
        outcome => outcome,
    }
}

/// What a search among the records before the first catalog has found.
pub(crate) enum Leading {
    Payload(Vec<u8>),
    Absent,
    /// The record fails its checks.
    Damaged,
    /// Something else is damaged there, which may have been the record.
    Hidden,
}

/// Looks for the first record of `kind` among those that come before every catalog.
pub(crate) fn read_leading(input: &mut Input, kind: Kind) -> Result<Leading> {
    let is_leading = |frame: &Frame| !matches!(frame.kind, Kind::CATALOG | Kind::INDEX);
    let authenticates = input.protection().authenticates();
    let mut scanner = look_ahead(input, is_leading)?;
    let (mut buffer, mut otherwise) = (Buffer::default(), Leading::Absent);
    scanner.limit = 0;
    loop {
        let frame = match scanner.next()? {
            Scanned::Record(frame) => frame,
            Scanned::After(_, frame) => {
                otherwise = Leading::Hidden;
                frame
            }
            Scanned::Nothing(_) => return Ok(Leading::Hidden),
        };
        if frame.kind == kind {
            let payload = scanner.payload(&frame, &mut buffer)?;
            return Ok(payload.map_or(Leading::Damaged, |payload| Leading::Payload(payload.into())));
        }
        if !is_leading(&frame) || frame.end() > LONGEST_FRONT {
            return Ok(otherwise);
        }
        // Whoever can mend a CRC can also give the record another kind.
        if !authenticates {
            scanner.skip(&frame);
        } else if scanner.payload(&frame, &mut buffer)?.is_none() {
            otherwise = Leading::Hidden;
        }
    }
}

/// Returns a scanner that does not consume `input`. For a pipe, it sees only the header and the
/// records after it for as long as they are `wanted`.
fn look_ahead(input: &mut Input, wanted: impl Fn(&Frame) -> bool) -> Result<Scanner> {
    if let Some(seekable) = input.seekable() {
        return Ok(Scanner::new(seekable.into()));
    }
    let mut end = 0;
    while end <= LONGEST_FRONT {
        let held = input.peek(0, end as usize + Frame::SIZE)?;
        let bytes = held.get(end as usize..).unwrap_or_default().to_vec();
        let frame =
            Frame::decode(&bytes).or_else(|| input.corrections().correct_frame(&bytes, end));
        let is_header = |frame: &Frame| end == 0 && frame.length as usize <= Header::LONGEST;
        match frame.filter(|frame| is_header(frame) || wanted(frame)) {
            Some(frame) => end += frame.record_size(),
            None => break,
        }
    }
    input.copy_of_start(end.min(LONGEST_FRONT) as usize).map(Scanner::new)
}
