//! Setting up an archive's [`Protection`]: checking its signature, finding its key record, and
//! opening that.

use std::sync::Arc;

use super::front::read_header;
use super::input::Input;
use super::protection::{Protection, Sealing};
use super::scanner::{Scanned, Scanner};
use super::signature::prove;
use crate::base::buffer::Buffer;
use crate::crypto::Keys;
use crate::error::{Error, ErrorKind, Result};
use crate::format::catalog::CatalogDecoder;
use crate::format::header::Header;
use crate::format::key::KeyRecord;
use crate::format::limits;
use crate::format::record::{Frame, Kind};
use crate::read::foreign;

/// How much of a pipe is held back, in turn, to find a copy of the key record.
const LOOKS_AHEAD: [usize; 5] = [2 << 10, 64 << 10, 1 << 20, 8 << 20, 32 << 20];
const FIRST_COPY: u64 = Header::FORMAT_2_RECORD_SIZE;

/// Reads the start of an archive, without any key. Returns its header, unless that is damaged.
pub(crate) fn read_front(input: &mut Input) -> Result<Option<Header>> {
    let head = input.peek(0, foreign::HEAD)?;
    let has_frame_at = |at: usize| head.get(at..).and_then(Frame::decode).is_some();
    match foreign::refusal(head) {
        Some(refusal) if !has_frame_at(0) && !has_frame_at(Header::RECORD_SIZE as usize) => {
            Err(refusal)
        }
        _ => protect(input, &Keys::new()),
    }
}

/// Checks the signature and unlocks an archive, after [`read_front`] has returned `header`. Returns
/// the header that is valid under the `keys`. With signers, `input` must be seekable.
pub(crate) fn unlock(
    input: &mut Input,
    header: Option<Header>,
    keys: &Keys,
) -> Result<Option<Header>> {
    let known = Arc::clone(input.protection());
    if keys.has_signers() || known.proof.is_some() {
        return protect(input, keys);
    }
    let Some(sealing) = &known.sealing else { return Ok(header) };
    input.protect(Protection::default());
    let first = (sealing.offset, sealing.record.encode());
    let (opened, mut unlocked) = open_either_copy(input, keys, first)?;
    unlocked.is_front_damaged |= sealing.is_front_damaged || header != Some(opened);
    input.protect(Protection {
        proof: None,
        sealing: Some(unlocked),
        rules_out_parity: opened.parity == 0,
    });
    Ok(Some(opened))
}

/// Gives `input` the protection that its records and the `keys` call for, and returns the header.
fn protect(input: &mut Input, keys: &Keys) -> Result<Option<Header>> {
    input.protect(Protection::default());
    let mut proof = None;
    if keys.has_signers() {
        let stored = input.seekable().expect("a stream is spooled before it is proved");
        proof = Some(Arc::new(prove(stored, keys)?));
        input.protect(Protection { proof: proof.clone(), ..Protection::default() });
    }
    let found = read_header(input);
    let mut sealing = None;
    if may_be_encrypted(input, &found)? {
        let first = find_copy(input, 0, matches!(found, Ok(None)))?;
        sealing = first.map(|first| open_either_copy(input, keys, first)).transpose()?;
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
    input.protect(Protection {
        proof,
        sealing: sealing.map(|(_, sealing)| sealing),
        rules_out_parity,
    });
    Ok(header)
}

/// Whether to look for a key record. Anyone can change a header, so a key record overrules it.
fn may_be_encrypted(input: &mut Input, header: &Result<Option<Header>>) -> Result<bool> {
    match header {
        Ok(Some(header)) if header.version() == 1 => Ok(false),
        Ok(Some(header)) if header.is_encrypted() => Ok(true),
        Ok(None) => Ok(true),
        _ => {
            let head = input.peek(0, FIRST_COPY as usize + Frame::SIZE)?;
            let frame = head.get(FIRST_COPY as usize..).and_then(Frame::decode);
            Ok(frame.is_some_and(|frame| (frame.kind, frame.offset) == (Kind::KEY, FIRST_COPY)))
        }
    }
}

/// Opens the `first` sound copy of the key record, and if that fails, the second. Trying more would
/// let a hostile archive multiply the work of a passphrase.
fn open_either_copy(input: &mut Input, keys: &Keys, first: KeyCopy) -> Result<(Header, Sealing)> {
    let failure = match open(&first, keys) {
        Ok(opened) => return Ok(opened),
        Err(failure) => failure,
    };
    match find_copy(input, first.0 + 1, false)?.filter(|second| second.1 != first.1) {
        None => Err(failure),
        Some(second) => match open(&second, keys) {
            Err(error) if error.kind() != ErrorKind::NoKey => Err(failure),
            outcome => outcome,
        },
    }
}

fn open((offset, payload): &KeyCopy, keys: &Keys) -> Result<(Header, Sealing)> {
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
    Ok((header, Sealing { record, offset: *offset, key, is_front_damaged: *offset != FIRST_COPY }))
}

/// The offset and the payload of a copy of the key record.
type KeyCopy = (u64, Vec<u8>);

/// Finds the first sound copy of the key record from the offset `least` on. With `may_be_clear`, an
/// unencrypted catalog ends the search.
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

/// Scans for a copy of the key record. Returns `Some(None)` if there is none, and `None` if the
/// input ends before that is known.
fn scan(mut scanner: Scanner, least: u64, may_be_clear: bool) -> Result<Option<Option<KeyCopy>>> {
    let (mut buffer, mut catalogs) = (Buffer::default(), CatalogDecoder::default());
    while let Scanned::Record(frame) | Scanned::After(_, frame) = scanner.next()? {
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
