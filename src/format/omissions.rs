//! The record of what was left out of an archive (SPEC.md, "Omissions").

use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::omission::{Omission, OmissionReason, Omissions};

pub(crate) fn encode(omissions: &Omissions) -> Vec<u8> {
    let mut payload = vec![u8::from(omissions.is_incomplete)];
    omissions.counts.iter().for_each(|&count| payload.put_varint(count));
    for Omission { reason, path, cause } in &omissions.listed {
        payload.push(*reason as u8);
        payload.put_string(path);
        payload.put_string(cause.as_bytes());
    }
    payload
}

pub(crate) fn decode(payload: &[u8]) -> Result<Omissions, Malformed> {
    const INVALID: Malformed = Malformed("an omission has no known reason");
    let mut fields = Fields::new(payload);
    let mut omissions = Omissions { is_incomplete: fields.u8()? != 0, ..Omissions::default() };
    for count in &mut omissions.counts {
        *count = fields.varint()?;
    }
    while !fields.rest().is_empty() {
        let reason = *OmissionReason::ALL.get(usize::from(fields.u8()?)).ok_or(INVALID)?;
        let (path, cause) = (fields.string()?, fields.string()?);
        omissions.list(reason, path, &String::from_utf8_lossy(cause));
    }
    Ok(omissions)
}
