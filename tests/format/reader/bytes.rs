//! Section 1: the types that fields have.

use super::verdict::{Result, damaged, require};

/// What is left of a payload or a column.
pub struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    pub fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        require(count <= self.0.len() as u64, "a field runs past the end")?;
        let (taken, rest) = self.0.split_at(count as usize);
        self.0 = rest;
        Ok(taken)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N as u64)?.try_into().expect("N bytes were taken"))
    }

    pub fn little_endian(&mut self, count: u64) -> Result<u64> {
        Ok(self.take(count)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn u8(&mut self) -> Result<u8> {
        Ok(self.little_endian(1)? as u8)
    }

    pub fn u16(&mut self) -> Result<u16> {
        Ok(self.little_endian(2)? as u16)
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(self.little_endian(4)? as u32)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.little_endian(8)
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for place in 0..9 {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        match self.u8()? {
            tenth @ (0 | 1) => Ok(value | u64::from(tenth) << 63),
            _ => damaged("a varint's tenth byte is above 1"),
        }
    }

    pub fn signed(&mut self) -> Result<i64> {
        let value = i128::from(self.varint()?);
        Ok(if value % 2 == 0 { value / 2 } else { -(value + 1) / 2 } as i64)
    }

    pub fn string(&mut self) -> Result<&'a [u8]> {
        let length = self.varint()?;
        self.take(length)
    }

    /// The bytes before the next zero, which is taken too.
    pub fn until_zero(&mut self) -> Result<&'a [u8]> {
        let Some(length) = self.0.iter().position(|&byte| byte == 0) else {
            return damaged("a name has no zero at its end");
        };
        Ok(&self.take(length as u64 + 1)?[..length])
    }

    pub fn finish(&self) -> Result<()> {
        require(self.0.is_empty(), "bytes are left after the last field")
    }
}
