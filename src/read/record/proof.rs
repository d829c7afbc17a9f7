//! A signature that holds, and the records that it proves (SPEC.md, "Checking").

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::base::cache::lock;
use crate::crypto::Keys;
use crate::error::{Error, Result};
use crate::format::record::{Frame, Kind};
use crate::format::signature::{self, Row, Statement};

/// How many hash lists are cached. Each takes up to 200 KiB and covers gigabytes, so a few serve
/// any order of reading.
const MOST_LISTS_KEPT: usize = 8;

/// The rows of a hash list. It is empty if the list itself is lost or fails its hash.
type List = Arc<[Row]>;

/// A checked signature, which gives the hash that each signed record must have.
pub(crate) struct Proof {
    /// The fingerprint of the key.
    pub(crate) signer: String,
    statement: Statement,
    /// The signature record's own row.
    own: Row,
    find_list: FindList,
    lists: Mutex<HashMap<usize, List>>,
}

/// Returns the payload that a row describes, if the archive has it with the row's hash.
type FindList = Box<dyn Fn(&Row) -> Result<Option<Vec<u8>>> + Send + Sync>;

impl Proof {
    /// Checks the signature record that has this `frame` and `payload` against the signers.
    pub(super) fn new(
        frame: &Frame,
        payload: &[u8],
        keys: &Keys,
        find_list: FindList,
    ) -> Result<Self> {
        let (statement, signature) = signature::split(payload)?;
        let signer = keys.check_signature(statement, signature)?;
        let statement = Statement::decode(statement)?;
        if statement.offset != frame.offset {
            return Err(Error::damaged("was changed after it was signed: the signature has moved"));
        }
        Ok(Self {
            signer,
            statement,
            own: Row::new(frame, payload),
            find_list,
            lists: Mutex::default(),
        })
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
        // Every key record must equal the first, or a signer could give two readers two secrets.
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
        let mut lists = lock(&self.lists);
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
        let Some(payload) = (self.find_list)(&row)? else { return Ok(List::default()) };
        Ok(signature::decode_rows(&payload, before.last().map_or(0, Row::end)..row.offset)?.into())
    }
}
