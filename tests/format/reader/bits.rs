//! Section 7: a file's blocks as a string of bits.

use super::verdict::{Result, damaged, require};

#[derive(Clone)]
pub struct Bits<'a> {
    bytes: &'a [u8],
    pub position: usize,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Bits { bytes, position: 0 }
    }

    pub fn bit(&mut self) -> Result<bool> {
        let Some(byte) = self.bytes.get(self.position / 8) else {
            return damaged("a block needs bits beyond the packed size");
        };
        let bit = byte >> (7 - self.position % 8) & 1;
        self.position += 1;
        Ok(bit == 1)
    }

    pub fn field(&mut self, width: usize) -> Result<usize> {
        let mut value = 0;
        for _ in 0..width {
            value = value << 1 | usize::from(self.bit()?);
        }
        Ok(value)
    }

    /// Counts the zero bits before the next one bit, which is taken too.
    pub fn zeros(&mut self) -> Result<usize> {
        let mut count = 0;
        while !self.bit()? {
            count += 1;
        }
        Ok(count)
    }

    pub fn padding(&mut self) -> Result<()> {
        while !self.position.is_multiple_of(8) {
            require(!self.bit()?, "padding is not zero")?;
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<()> {
        require(self.position == 8 * self.bytes.len(), "packed bytes are left after the last block")
    }
}

pub fn width(number: usize) -> usize {
    (usize::BITS - number.leading_zeros()) as usize
}
