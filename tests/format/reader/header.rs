//! Section 3: the header.

use super::bytes::Bytes;
use super::verdict::{Result, damaged, newer, require};

#[derive(Debug, PartialEq)]
pub struct Header {
    pub method: u8,
    pub level: u8,
    pub parity: u16,
    pub hints: u8,
}

pub fn parse(payload: &[u8]) -> Result<Header> {
    let mut fields = Bytes(payload);
    match fields.u16()? {
        0 => return damaged("the version is 0"),
        1 => {}
        _ => return newer("the version is above 1"),
    }
    let header = Header {
        method: fields.u8()?,
        level: fields.u8()?,
        parity: fields.u16()?,
        hints: fields.u8()?,
    };
    require(header.method <= 2, "the method is unknown")?;
    fields.finish()?;
    Ok(header)
}
