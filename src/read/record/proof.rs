//! A signature that holds, and the records that it proves (SPEC.md, "Checking").

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::Place;
use super::scanner::{Found, Scanner};
use super::seekable::Seekable;
use super::tail::Tail;
use crate::base::buffer::Buffer;
use crate::crypto::Keys;
use crate::error::{Error, Result};
use crate::format::limits;
use crate::format::record::{Frame, Kind};
use crate::format::signature::{self, Row, Statement};

/// Each takes up to 200 KiB and covers gigabytes, so a few serve any order of reading.
const MOST_LISTS_KEPT: usize = 8;

/// The rows of a hash list. It has none if it is not proved itself.
type List = Arc<[Row]>;

/// What a trusted signer has vouched for.
pub(in crate::read) struct Proof {
    /// The fingerprint of the key.
    pub(in crate::read) signer: String,
    statement: Statement,
    /// The signature record's own row, and where it was found.
    own: Row,
    position: u64,
    stored: Arc<Seekable>,
    lists: Mutex<HashMap<usize, List>>,
}

impl Proof {
    /// Finds the signature among the `stored` records, and checks it against the signers.
    pub(super) fn new(stored: &Arc<Seekable>, keys: &Keys) -> Result<Self> {
        let mut scanner = Scanner::new(stored.into());
        let index = Tail::find(stored, 1)?.map(|tail| tail.trailer.index);
        let mut starts = index.into_iter().chain([0]);
        let found = starts.find_map(|start| find_signature(&mut scanner, start).transpose());
        let frame = found.unwrap_or_else(|| Err(Error::damaged("has no signature")))?;
        let (position, mut buffer) = (scanner.place.position, Buffer::default());
        let payload = scanner.payload(&frame, &mut buffer)?;
        let payload = payload.ok_or_else(|| Error::damaged("its signature is damaged"))?;

        let (statement, signature) = signature::split(payload)?;
        let signer = keys.check_signature(statement, signature)?;
        let statement = Statement::decode(statement)?;
        if statement.offset != frame.offset {
            return Err(Error::damaged("was changed after it was signed: the signature has moved"));
        }
        let (own, stored) = (Row::new(&frame, payload), Arc::clone(stored));
        Ok(Self { signer, statement, own, position, stored, lists: Mutex::default() })
    }

    /// The hash that the payload of the record with this frame must have, if it is a signed one.
    pub(super) fn hash_for(&self, frame: &Frame) -> Result<Option<blake3::Hash>> {
        if frame.offset >= self.own.end() {
            let trailer = || blake3::hash(&self.statement.trailer.encode());
            return Ok((frame.kind == Kind::TRAILER).then(trailer));
        }
        let Some(row) = self.row_from(frame.offset)?.filter(|row| row.describes(frame)) else {
            return Ok(None);
        };
        // Otherwise a signer could give two readers two secrets.
        if row.kind == Kind::KEY {
            let first = self.list(0)?.get(1).map(|first| (first.kind, first.hash));
            return Ok((first == Some((Kind::KEY, row.hash))).then_some(row.hash));
        }
        Ok(Some(row.hash))
    }

    /// Whether it is certain that no signed record lies in `range`, even in part.
    pub(super) fn leaves_free(&self, range: Range<u64>) -> Result<bool> {
        Ok(range.start >= self.own.end()
            || self.row_from(range.start)?.is_some_and(|next| next.offset >= range.end))
    }

    /// The first signed record that ends after `offset`, unless the list that has it is lost.
    fn row_from(&self, offset: u64) -> Result<Option<Row>> {
        let number = self.statement.lists.partition_point(|list| list.end() <= offset);
        let Some(&list) = self.statement.lists.get(number) else { return Ok(Some(self.own)) };
        if offset >= list.offset {
            return Ok(Some(list));
        }
        let rows = self.list(number)?;
        let next = rows.get(rows.partition_point(|row| row.end() <= offset));
        Ok((!rows.is_empty()).then(|| next.copied().unwrap_or(list)))
    }

    fn list(&self, number: usize) -> Result<List> {
        let mut lists = self.lists.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(list) = lists.get(&number) {
            return Ok(Arc::clone(list));
        }
        if lists.len() == MOST_LISTS_KEPT {
            lists.clear();
        }
        Ok(Arc::clone(lists.entry(number).or_insert(self.read_list(number)?)))
    }

    fn read_list(&self, number: usize) -> Result<List> {
        let (row, before) = (self.statement.lists[number], &self.statement.lists[..number]);
        let (mut scanner, mut buffer) = (Scanner::new((&self.stored).into()), Buffer::default());
        // If bytes were inserted or deleted before the list, it has moved as the signature has.
        let moved = (self.position + row.offset).saturating_sub(self.own.offset);
        for position in [row.offset, moved] {
            scanner.place = Place { position, offset: row.offset };
            let Some(frame) = scanner.frame_here()?.filter(|it| row.describes(it)) else {
                continue;
            };
            let payload = scanner.payload(&frame, &mut buffer)?;
            if let Some(payload) = payload.filter(|it| blake3::hash(it) == row.hash) {
                let within = before.last().map_or(0, Row::end)..row.offset;
                return Ok(signature::decode_rows(payload, within)?.into());
            }
        }
        Ok(List::default())
    }
}

/// Leaves the scanner at the first signature record from `start` on.
fn find_signature(scanner: &mut Scanner, start: u64) -> Result<Option<Frame>> {
    // An unproved trailer may name any offset at all.
    scanner.place = Place::at(start.min(scanner.input.size()?));
    while let Found::Record(frame) | Found::After(_, frame) = scanner.next()? {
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
