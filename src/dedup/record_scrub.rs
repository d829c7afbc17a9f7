//! Checking the CRCs of the local archives that a manifest speaks of, which needs no key.
//!
//! As with [`super::scrub`], each pack checks a bounded share, and all once damage has shown.

use std::ops::Range;

use memchr::memmem;

use super::base::{Base, Link, Remark};
use crate::base::buffer::Buffer;
use crate::base::cancel;
use crate::base::read_at::{ReadAt, fill_at};
use crate::error::{ErrorKind, Result};
use crate::format::limits;
use crate::format::record::{Frame, Kind, MARKER};
use crate::format::trailer::Trailer;
use crate::store::{Location, Object};

/// The bytes of archives that one pack checks, unless it is to check them all.
const SHARE: u64 = 512 << 20;
/// How much is searched for a frame at a time.
const WINDOW: usize = 256 << 10;

/// Leaves out each archive with a damaged record. Without its key nobody can tell what that costs.
pub(super) fn without_damaged_files(base: &Base, checks_all: bool) -> Result<Base> {
    let files = Vec::from_iter(base.usable().iter().filter_map(|link| {
        let location = link.location.as_ref().filter(|location| !location.is_remote())?;
        Some((link, location, link.size?))
    }));
    let total: u64 = files.iter().map(|(.., size)| size).sum();
    let damaged_within = |window: Range<u64>| -> Result<Vec<&Link>> {
        let (mut damaged, mut start) = (Vec::new(), 0);
        for &(link, location, size) in &files {
            let part =
                window.start.saturating_sub(start)..window.end.saturating_sub(start).min(size);
            if !part.is_empty() && is_damaged(base, link, location, part)? {
                damaged.push(link);
            }
            start += size;
        }
        Ok(damaged)
    };
    if !checks_all && total > SHARE {
        let start = (u128::from_le_bytes(base.id().0) % u128::from(total)) as u64;
        let wrapped_around = 0..(start + SHARE).saturating_sub(total);
        if damaged_within(start..start + SHARE)?.is_empty()
            && damaged_within(wrapped_around)?.is_empty()
        {
            return Ok(base.clone());
        }
    }
    let damaged = damaged_within(0..total)?;
    let remarks = damaged.iter().map(|link| {
        let why = format!("the base {link} is damaged, so what it held is stored again");
        Remark::new(ErrorKind::Damaged, why)
    });
    let sound = base.without(damaged.iter().map(|link| link.info.id));
    Ok(sound.narrowed_to(sound.usable().to_vec(), remarks.collect()))
}

/// Whether a record that starts within `part` of the file fails its CRCs, or cannot be read. If that
/// is the whole file, its records must also add up to the chain, which shows CRCs that were mended.
fn is_damaged(base: &Base, link: &Link, location: &Location, part: Range<u64>) -> Result<bool> {
    // A host need not be allowed to read what it writes, and then it cannot tell.
    let Ok(Object::Seekable(file)) = base.context().stores.open(location) else { return Ok(false) };
    let mut buffer = Buffer::default();
    let Ok(mut offset) = first_frame(&*file, &part, &mut buffer) else { return Ok(true) };
    let mut seen = Trailer::default();
    while offset < part.end {
        cancel::check()?;
        let Some(frame) = sound_record_at(&*file, offset, &mut buffer) else { return Ok(true) };
        if frame.kind == Kind::TRAILER && part.start == 0 {
            let stored = Trailer::decode(&buffer[..frame.length as usize]).ok();
            let recorded = base.loaded.trailer_chains.get(&link.info.id).copied();
            if recorded.or(stored.map(|trailer| trailer.chain)) != Some(seen.chain) {
                return Ok(true);
            }
        }
        seen.link(&frame);
        offset = frame.end();
    }
    Ok(false)
}

/// The offset of the first frame within `part`, or else its end. A file must start with a frame.
fn first_frame(file: &dyn ReadAt, part: &Range<u64>, buffer: &mut Buffer) -> std::io::Result<u64> {
    if part.start == 0 {
        return Ok(0);
    }
    for start in part.clone().step_by(WINDOW) {
        let window = buffer.scratch(WINDOW + Frame::SIZE);
        let len = fill_at(file, window, start)?;
        let window = &window[..len];
        let is_in_place = |&at: &usize| {
            Frame::decode(&window[at..]).is_some_and(|frame| frame.offset == start + at as u64)
        };
        if let Some(at) = memmem::find_iter(window, &MARKER).find(is_in_place) {
            return Ok(start + at as u64);
        }
    }
    Ok(part.end)
}

/// The frame at `offset`, if the whole record can be read and its CRCs hold. Its payload is left in
/// `buffer`.
fn sound_record_at(file: &dyn ReadAt, offset: u64, buffer: &mut Buffer) -> Option<Frame> {
    let mut bytes = [0; Frame::SIZE];
    fill_at(file, &mut bytes, offset).ok()?;
    let frame = Frame::decode(&bytes)?;
    if frame.offset != offset || u64::from(frame.length) > limits::PAYLOAD.most {
        return None;
    }
    let payload = buffer.scratch(frame.length as usize);
    let len = fill_at(file, payload, offset + Frame::SIZE as u64).ok()?;
    frame.holds(&payload[..len]).then_some(frame)
}
