//! Single parsers, for the fuzz targets. They are not part of the API.
//!
//! A function that returns bytes has parsed its input and written it again. It returns nothing if
//! the input is refused.

use crate::format::catalog::{CatalogDecoder, CatalogEncoder};
use crate::format::end::{self, End};
use crate::format::header::Header;
use crate::format::key::KeyRecord;
use crate::format::origin::Origin;
use crate::format::record::{Frame, Kind};
use crate::format::signature::{self, Statement};
use crate::format::summary::Summary;
use crate::format::trailer::Trailer;
use crate::format::{chunk_list, index, omissions, root, table};
use crate::parity;
use crate::pattern::Excludes;

/// Parses a payload and writes it again.
pub type Rewrite = fn(&[u8]) -> Option<Vec<u8>>;

/// The parsers of all records but catalogs and segments. One that has no plain inverse returns
/// what it was given.
pub const RECORDS: &[Rewrite] = &[
    |payload| Some(Header::decode(payload).ok()?.encode()),
    |payload| Some(Trailer::decode(payload).ok()?.encode()),
    |payload| Some(Summary::decode(payload).ok()?.encode()),
    |payload| Some(root::encode(&root::decode(payload).ok()?)),
    |payload| Some(omissions::encode(&omissions::decode(payload).ok()?)),
    |payload| Some(End::decode(payload).ok()?.encode()),
    |payload| Some(end::encode_bases(end::decode_bases(payload).ok()?)),
    |payload| table::decode(payload, &mut Vec::new()).ok().map(|()| payload.to_vec()),
    |payload| chunk_list::decode(payload, |_, _| {}).ok().map(|()| payload.to_vec()),
    index_record,
    key_record,
    signature_record,
    parity_record,
    |payload| Some(Origin::decode(payload).ok()?.encode()),
];

fn index_record(payload: &[u8]) -> Option<Vec<u8>> {
    let (total, rows) = index::decode(payload).ok()?;
    let mut rewritten = total.to_le_bytes().to_vec();
    for row in rows {
        row.ok()?.encode(&mut rewritten);
    }
    Some(rewritten)
}

fn key_record(payload: &[u8]) -> Option<Vec<u8>> {
    let record = KeyRecord::decode(payload).ok()?;
    KeyRecord::check_limits(&record.wrapped).ok()?;
    Some(record.encode())
}

fn signature_record(payload: &[u8]) -> Option<Vec<u8>> {
    let (statement, signature) = signature::split(payload).ok()?;
    Some(signature::join(&Statement::decode(statement).ok()?.encode(), signature))
}

fn parity_record(payload: &[u8]) -> Option<Vec<u8>> {
    /// Any offset will do that leaves room for a group before it.
    const OFFSET: u64 = 1 << 30;
    parity::run_end(&Frame::new(Kind::PARITY, OFFSET, payload), payload).map(|_| payload.to_vec())
}

/// Parses a catalog of either format. If it is accepted, says whether it is the same once it has
/// been written and parsed again.
pub fn catalog_survives(payload: &[u8]) -> Option<bool> {
    let mut decoder = CatalogDecoder::default();
    let catalog = decoder.decode(payload, None).ok()?;
    let again = decoder.decode(&CatalogEncoder::new(1).encode(&catalog), None);
    Some(again.is_ok_and(|again| again == catalog))
}

/// Whether the rules of a `.gitignore` file exclude the file `path`.
pub fn is_ignored(rules: &[u8], path: &[u8]) -> Option<bool> {
    Some(Excludes::from_gitignore(rules).ok()?.covers(path, false))
}

/// The size that each file of a tar declares, with the length of the content that it gives.
pub fn tar_sizes(tar: &[u8]) -> Option<Vec<(u64, u64)>> {
    crate::tar::sizes(tar).ok()
}
