//! Finding the signature of an archive, and the hash lists that it names.

use std::sync::Arc;

use super::Place;
use super::proof::Proof;
use super::scanner::{Scanned, Scanner};
use super::seekable::Seekable;
use super::tail::Tail;
use crate::base::buffer::Buffer;
use crate::crypto::Keys;
use crate::error::{Error, Result};
use crate::format::limits;
use crate::format::record::{Frame, Kind};
use crate::format::signature::Row;

/// Finds the signature among the `stored` records, and checks it against the signers.
pub(super) fn prove(stored: &Arc<Seekable>, keys: &Keys) -> Result<Proof> {
    let mut scanner = Scanner::new(stored.into());
    let index = Tail::find(stored, 1)?.map(|tail| tail.trailer.index);
    let found = index
        .into_iter()
        .chain([0])
        .find_map(|start| find_signature(&mut scanner, start).transpose());
    let frame = found.unwrap_or_else(|| Err(Error::damaged("has no signature")))?;
    let (position, mut buffer) = (scanner.place.position, Buffer::default());
    let payload = scanner.payload(&frame, &mut buffer)?;
    let payload = payload.ok_or_else(|| Error::damaged("its signature is damaged"))?;
    let stored = Arc::clone(stored);
    // If bytes were inserted or deleted before a list, it has moved as the signature has.
    let find = move |row: &Row| {
        find_list(&stored, row, (position + row.offset).saturating_sub(frame.offset))
    };
    Proof::new(&frame, payload, keys, Box::new(find))
}

/// Leaves the scanner at the first signature record from `start` on.
fn find_signature(scanner: &mut Scanner, start: u64) -> Result<Option<Frame>> {
    // An unproved trailer may name any offset at all.
    scanner.place = Place::at(start.min(scanner.input.size()?));
    while let Scanned::Record(frame) | Scanned::After(_, frame) = scanner.next()? {
        match frame.kind {
            Kind::SIGNATURE if u64::from(frame.length) <= limits::PAYLOAD.most => {
                return Ok(Some(frame));
            }
            Kind::TRAILER => break,
            _ => scanner.skip(&frame),
        }
    }
    Ok(None)
}

/// Looks for the list that `row` describes, where it was written and where it may have `moved`.
fn find_list(stored: &Arc<Seekable>, row: &Row, moved: u64) -> Result<Option<Vec<u8>>> {
    let (mut scanner, mut buffer) = (Scanner::new(stored.into()), Buffer::default());
    for position in [row.offset, moved] {
        scanner.place = Place { position, offset: row.offset };
        if let Some(frame) = scanner.frame_here()?.filter(|frame| row.describes(frame))
            && let Some(payload) = scanner.payload(&frame, &mut buffer)?
            && blake3::hash(payload) == row.hash
        {
            return Ok(Some(payload.to_vec()));
        }
    }
    Ok(None)
}
