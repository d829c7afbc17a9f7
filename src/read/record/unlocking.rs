//! Setting up an archive's [`Protection`]: checking its signature, finding its key record, and
//! opening that.

use std::sync::Arc;

use super::front::read_header;
use super::input::Input;
use super::proof::Proof;
use super::protection::{Protection, Sealing};
use super::scanner::{Found, Scanner};
use crate::base::buffer::Buffer;
use crate::crypto::Keys;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::CatalogDecoder;
use crate::format::header::Header;
use crate::format::key::KeyRecord;
use crate::format::limits;
use crate::format::record::{Frame, Kind};

/// How much of a pipe is held back, in turn, to find a copy of the key record.
const LOOKS_AHEAD: [usize; 5] = [2 << 10, 64 << 10, 1 << 20, 8 << 20, 32 << 20];
const FIRST_COPY: u64 = Header::FORMAT_2_RECORD_SIZE;

/// Gives `input` the protection that its records and the `keys` call for, and returns the header,
/// unless that is damaged. With signers, `input` must be seekable.
pub(in crate::read) fn unlock(input: &mut Input, keys: &Keys) -> Result<Option<Header>> {
    input.protect(Protection::default());
    let mut proof = None;
    if keys.has_signers() {
        let stored = input.seekable().expect("a stream is spooled before it is proved");
        proof = Some(Arc::new(Proof::new(stored, keys)?));
        input.protect(Protection { proof: proof.clone(), ..Protection::default() });
    }
    let found = read_header(input);
    let mut sealing = None;
    if may_be_encrypted(input, &found)? {
        sealing = open_key_record(input, keys, matches!(found, Ok(None)))?;
    }
    let header = match (&mut sealing, found) {
        (Some((header, sealing)), found) => {
            sealing.is_front_damaged |= found.ok().flatten() != Some(*header);
            Some(*header)
        }
        (None, Ok(Some(header))) if header.is_encrypted() => {
            return Err(Error::damaged("is encrypted, and every copy of its key record is lost"));
        }
        (None, found) => found?,
    };
    let rules_out_parity = header.is_some_and(|header| header.parity == 0);
    if let Some(seekable) = input.seekable().filter(|_| rules_out_parity) {
        seekable.rule_out_parity();
    }
    input.protect(Protection { proof, sealing: sealing.map(|it| it.1), rules_out_parity });
    Ok(header)
}

/// A key record says more than a header, which anyone can change.
fn may_be_encrypted(input: &mut Input, header: &Result<Option<Header>>) -> Result<bool> {
    match header {
        Ok(Some(header)) if header.version() == 1 => Ok(false),
        Ok(Some(header)) if header.is_encrypted() => Ok(true),
        Ok(None) => Ok(true),
        _ => {
            let head = input.peek(0, FIRST_COPY as usize + Frame::SIZE)?;
            let frame = head.get(FIRST_COPY as usize..).and_then(Frame::decode);
            Ok(frame.is_some_and(|it| (it.kind, it.offset) == (Kind::KEY, FIRST_COPY)))
        }
    }
}

/// Tries the first sound copy, and if that fails, the second. More would let a hostile archive
/// multiply the work of a passphrase.
fn open_key_record(
    input: &mut Input,
    keys: &Keys,
    may_be_clear: bool,
) -> Result<Option<(Header, Sealing)>> {
    let Some((offset, first)) = find_copy(input, 0, may_be_clear)? else { return Ok(None) };
    let failure = match open(&first, keys, offset != FIRST_COPY) {
        Ok(opened) => return Ok(Some(opened)),
        Err(failure) => failure,
    };
    match find_copy(input, offset + 1, false)?.filter(|(_, second)| *second != first) {
        None => Err(failure),
        Some((_, second)) => match open(&second, keys, true) {
            Err(error) if error.kind() != ErrorKind::NoKey => Err(failure),
            outcome => outcome.map(Some),
        },
    }
}

fn open(payload: &[u8], keys: &Keys, is_front_damaged: bool) -> Result<(Header, Sealing)> {
    let record = KeyRecord::decode(payload)?;
    KeyRecord::check_limits(&record.wrapped)?;
    let key = match keys.unwrap(&record.wrapped)? {
        Some(secret) => Some((secret.clone(), secret.archive_key(&record)?)),
        None => None,
    };
    let header = Header::decode(&record.header)?;
    if !header.is_encrypted() {
        return Err(Error::damaged("its key record has the header of an archive in the clear"));
    }
    Ok((header, Sealing { record, key, is_front_damaged }))
}

/// The offset and the payload of a copy of the key record.
type KeyCopy = (u64, Vec<u8>);

/// The first sound copy from the offset `least` on.
fn find_copy(input: &mut Input, least: u64, may_be_clear: bool) -> Result<Option<KeyCopy>> {
    if let Some(seekable) = input.seekable() {
        return Ok(scan(Scanner::new(seekable.into()), least, may_be_clear)?.flatten());
    }
    for len in LOOKS_AHEAD {
        let start = input.copy_of_start(len)?;
        let is_all = start.size()? < len as u64;
        match scan(Scanner::new(start), least, may_be_clear)? {
            None if !is_all => {}
            found => return Ok(found.flatten()),
        }
    }
    Ok(None)
}

/// The outer option is empty if the input ends before it is known whether there is a copy.
fn scan(mut scanner: Scanner, least: u64, may_be_clear: bool) -> Result<Option<Option<KeyCopy>>> {
    let (mut buffer, mut catalogs) = (Buffer::default(), CatalogDecoder::default());
    while let Found::Record(frame) | Found::After(_, frame) = scanner.next()? {
        let length = u64::from(frame.length);
        match frame.kind {
            Kind::KEY if frame.offset >= least && length <= limits::PAYLOAD.most => {
                if let Some(payload) = scanner.payload(&frame, &mut buffer)? {
                    return Ok(Some(Some((frame.offset, payload.to_vec()))));
                }
            }
            // Sealed bytes never pass for a catalog.
            Kind::CATALOG if may_be_clear && length <= limits::PAYLOAD.most => {
                let payload = scanner.payload(&frame, &mut buffer)?;
                if payload.is_some_and(|payload| catalogs.decode(payload, None).is_ok()) {
                    return Ok(Some(None));
                }
            }
            Kind::INDEX | Kind::TRAILER => return Ok(Some(None)),
            _ => scanner.skip(&frame),
        }
    }
    Ok(None)
}
