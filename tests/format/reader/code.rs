//! Section 7, "Code lengths" and "Canonical codewords".

use super::bits::Bits;
use super::verdict::{Result, damaged, require};

const FULL: usize = 2048;

#[derive(Clone, Default)]
pub struct Code {
    /// The symbols of each length from 0 to 11, in order of value.
    pub by_length: [Vec<u8>; 12],
}

impl Code {
    pub fn parse(bits: &mut Bits) -> Result<Code> {
        let mut code = Code::default();
        if bits.bit()? {
            code.by_length[0].push(bits.field(8)? as u8);
            return Ok(code);
        }
        let k = bits.field(1)?;
        let (mut symbol, mut length, mut space) = (0, 8, 0);
        while space < FULL {
            require(symbol <= 255, "a code is incomplete")?;
            let value = ((bits.zeros()? << k) + bits.field(k)?) as i64;
            length += match value {
                0 => 0,
                1 => 1,
                2 => -1,
                3 => {
                    symbol += gap(bits)?;
                    continue;
                }
                22.. => return damaged("an item of a code is 22 or more"),
                _ if value % 2 == 0 => value / 2,
                _ => -(value / 2),
            };
            require((1..=11).contains(&length), "a code length is not from 1 to 11")?;
            code.by_length[length as usize].push(symbol as u8);
            space += FULL >> length;
            symbol += 1;
        }
        require(space == FULL, "a code is over-full")?;
        Ok(code)
    }

    /// Takes bits until they are a codeword. Those of one length are consecutive numbers.
    pub fn decode(&self, bits: &mut Bits) -> Result<u8> {
        let (mut taken, mut first_codeword) = (0, 0);
        for symbols in &self.by_length {
            if let Some(&symbol) = symbols.get(taken - first_codeword) {
                return Ok(symbol);
            }
            first_codeword = (first_codeword + symbols.len()) << 1;
            taken = taken << 1 | bits.field(1)?;
        }
        unreachable!("in a complete code, any 11 bits begin with a codeword")
    }
}

fn gap(bits: &mut Bits) -> Result<usize> {
    let g = bits.zeros()?;
    require(g <= 7, "a gap in a code has over 7 zero bits")?;
    Ok(1 << g | bits.field(g)?)
}
