//! Byte-aligned fields: little-endian integers, varints and strings.

use byteorder::{LittleEndian, ReadBytesExt};

use super::bits::Malformed;

const SHORT: Malformed = Malformed("a field runs past the end of its record");

/// Untrusted fields, read from the front.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// What has not been read yet.
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.0.split_off_first().copied().ok_or(SHORT)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Malformed> {
        self.0.read_u16::<LittleEndian>().map_err(|_| SHORT)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Malformed> {
        self.0.read_u32::<LittleEndian>().map_err(|_| SHORT)
    }

    pub(crate) fn u64(&mut self) -> Result<u64, Malformed> {
        self.0.read_u64::<LittleEndian>().map_err(|_| SHORT)
    }

    /// Seven bits to a byte, lowest first. The top bit says that more follow.
    #[inline]
    pub(crate) fn varint(&mut self) -> Result<u64, Malformed> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            if shift == 63 && byte > 1 {
                break;
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed("a varint has more than 64 bits"))
    }

    /// A varint that must fit `T`.
    pub(crate) fn number<T: TryFrom<u64>>(&mut self) -> Result<T, Malformed> {
        self.varint()?.try_into().map_err(|_| Malformed("a number is out of range"))
    }

    /// A varint that holds 0, -1, 1, -2 and so on as 0, 1, 2, 3.
    pub(crate) fn signed(&mut self) -> Result<i64, Malformed> {
        self.varint().map(|value| (value >> 1) as i64 ^ -((value & 1) as i64))
    }

    pub(crate) fn bytes(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..len).ok_or(SHORT)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| SHORT)
    }

    /// A varint, and that many bytes.
    pub(crate) fn string(&mut self) -> Result<&'a [u8], Malformed> {
        let len = self.number()?;
        self.bytes(len)
    }

    /// The bytes up to the next zero, which is skipped.
    pub(crate) fn terminated(&mut self) -> Result<&'a [u8], Malformed> {
        let len = memchr::memchr(0, self.0).ok_or(SHORT)?;
        self.bytes(len + 1).map(|bytes| &bytes[..len])
    }

    pub(crate) fn finish(&self) -> Result<(), Malformed> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Malformed("bytes are left after the last field"))
        }
    }
}

/// The writing side of [`Fields`].
pub(crate) trait Put {
    fn put_varint(&mut self, value: u64);
    fn put_signed(&mut self, value: i64);
    fn put_string(&mut self, bytes: &[u8]);
}

impl Put for Vec<u8> {
    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_signed(&mut self, value: i64) {
        self.put_varint((value << 1 ^ value >> 63) as u64);
    }

    fn put_string(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_numbers_come_back_and_longer_ones_are_refused() {
        for value in [0, 1, -1, 63, -64, 64, i64::MAX, i64::MIN] {
            let mut bytes = Vec::new();
            bytes.put_signed(value);
            bytes.put_varint(value as u64);
            let mut fields = Fields::new(&bytes);
            assert_eq!((fields.signed(), fields.varint()), (Ok(value), Ok(value as u64)));
            assert_eq!(fields.finish(), Ok(()));
        }
        assert!(Fields::new(&[[0xff; 9].as_slice(), &[2]].concat()).varint().is_err());
        assert_eq!(Fields::new(&[0x80]).varint(), Err(SHORT));
    }
}
