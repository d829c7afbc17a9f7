//! Sections 3 and 14: the header.

use super::bytes::Bytes;
use super::verdict::{Result, damaged, newer};

pub const REFERENCES: u8 = 0x01;
pub const ENCRYPTED: u8 = 0x02;
pub const MANIFEST: u8 = 0x04;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Version {
    #[default]
    One,
    Two,
}

impl Version {
    /// Refuses a value that version 1 calls damage, and version 2 leaves to a later one.
    pub fn unknown<T>(self, reason: &'static str) -> Result<T> {
        if self == Version::One { damaged(reason) } else { newer(reason) }
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Header {
    pub version: Version,
    pub method: u8,
    pub level: u8,
    pub parity: u16,
    pub hints: u8,
    pub features: u8,
    pub salt: [u8; 16],
}

impl Header {
    pub fn has(&self, feature: u8) -> bool {
        self.features & feature != 0
    }
}

pub fn parse(payload: &[u8]) -> Result<Header> {
    let mut fields = Bytes(payload);
    let version = match fields.u16()? {
        0 => return damaged("the version is 0"),
        1 => Version::One,
        2 if payload.len() == 24 => Version::Two,
        2 => return newer("a header of version 2 does not have 24 bytes"),
        _ => return newer("the version is above 2"),
    };
    let mut header = Header {
        version,
        method: fields.u8()?,
        level: fields.u8()?,
        parity: fields.u16()?,
        hints: fields.u8()?,
        ..Header::default()
    };
    if version == Version::Two {
        (header.features, header.salt) = (fields.u8()?, fields.array()?);
    }
    if header.method > 2 {
        return version.unknown("the method is unknown");
    }
    if header.has(!(REFERENCES | ENCRYPTED | MANIFEST)) {
        return newer("a feature is unknown");
    }
    fields.finish()?;
    Ok(header)
}
