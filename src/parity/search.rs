//! Finding the groups of a damaged archive.

use std::io;

use memchr::memmem;

use super::group::{Group, MOST_PAYLOAD, Record};
use super::source::Source;
use crate::format::record::{Frame, Kind, MARKER};

/// How much is searched for markers at a time: little at first, since damage is mostly short.
const FIRST_WINDOW: usize = 256;
const WINDOW: usize = 256 << 10;

/// How many bytes the front of `unshifted` has lost, or nothing if it has no records at all.
///
/// Without a header, the last frame tells: an archive ends with its own records, after any that it
/// stores. A loss of more than is left is beyond any parity.
pub(super) fn shift(unshifted: &Source) -> io::Result<Option<u64>> {
    if frame_at(unshifted, 0)?.is_some() {
        return Ok(Some(0));
    }
    let mut window = vec![0; unshifted.end().min(WINDOW as u64) as usize + Frame::SIZE - 1];
    for start in (0..unshifted.end().div_ceil(WINDOW as u64)).rev().map(|it| it * WINDOW as u64) {
        unshifted.read(&mut window, start)?;
        let shift = memmem::rfind_iter(&window, &MARKER).find_map(|at| {
            let shift = Frame::decode(&window[at..])?.offset.checked_sub(start + at as u64)?;
            (shift <= unshifted.end()).then_some(shift)
        });
        if shift.is_some() {
            return Ok(shift);
        }
    }
    Ok(None)
}

/// The groups of which a record survives, in order and without overlap.
pub(super) fn groups(source: &Source) -> io::Result<Vec<Group>> {
    let (mut groups, mut bytes) = (Vec::<Group>::new(), Vec::new());
    let mut offset = source.start();
    while let Some(frame) = next_frame(source, offset)? {
        offset = frame.end();
        if frame.kind == Kind::TRAILER {
            break;
        }
        if frame.kind != Kind::PARITY || frame.length as usize > MOST_PAYLOAD {
            continue;
        }
        bytes.resize(frame.record_size() as usize, 0);
        source.read(&mut bytes, frame.offset)?;
        let Some(Record { group, .. }) = Record::decode(&bytes, frame.offset) else { continue };
        let follows = |last: &Group| last.end() <= group.start && last.run_end() <= group.run_start;
        if groups.last().is_none_or(follows) {
            groups.push(group);
            offset = group.run_end();
            if group.trailer.is_some() {
                break;
            }
        }
    }
    Ok(groups)
}

fn frame_at(source: &Source, offset: u64) -> io::Result<Option<Frame>> {
    let mut bytes = [0; Frame::SIZE];
    source.read(&mut bytes, offset)?;
    Ok(Frame::decode(&bytes).filter(|frame| frame.offset == offset))
}

/// The first frame from `offset` on that is where it was written, unlike a stored archive's.
fn next_frame(source: &Source, mut offset: u64) -> io::Result<Option<Frame>> {
    let (mut window, mut step) = (Vec::new(), FIRST_WINDOW);
    while offset < source.end() {
        window.resize(step + Frame::SIZE - 1, 0);
        source.read(&mut window, offset)?;
        let frame = memmem::find_iter(&window, &MARKER).find_map(|at| {
            Frame::decode(&window[at..]).filter(|frame| frame.offset == offset + at as u64)
        });
        if frame.is_some() {
            return Ok(frame);
        }
        offset += step as u64;
        step = WINDOW.min(2 * step);
    }
    Ok(None)
}
