//! Section 7, "LZ blocks".

use super::bits::Bits;
use super::block::Block;
use super::verdict::{Result, damaged, require};

const WRONG_SIZE: &str = "an LZ block does not decode to its size";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sequence {
    pub run: usize,
    pub length: usize,
    pub offset: usize,
}

struct Token {
    new: bool,
    run: usize,
    length: usize,
}

impl Token {
    fn split(&symbol: &u8) -> Token {
        let symbol = usize::from(symbol);
        Token { new: symbol >> 7 == 1, run: symbol >> 4 & 7, length: symbol & 15 }
    }
}

/// How many symbols the runs, the lengths and the offsets have.
pub fn counts(tokens: &[u8]) -> [usize; 3] {
    let count = |wanted: fn(&Token) -> bool| tokens.iter().map(Token::split).filter(wanted).count();
    [count(|token| token.run == 7), count(|token| token.length == 15), count(|token| token.new)]
}

pub fn sequences(streams: &[Vec<u8>], extra_bits: &mut Bits) -> Result<Vec<Sequence>> {
    let mut runs = values(&streams[2], extra_bits)?.into_iter();
    let mut lengths = values(&streams[3], extra_bits)?.into_iter();
    let mut offsets = offsets(&streams[4], extra_bits)?.into_iter();
    let counted = "the tokens gave each stream its count";
    let mut offset = 1;
    let sequences = streams[1].iter().map(Token::split).map(|token| {
        if token.new {
            offset = offsets.next().expect(counted);
        }
        let run = match token.run {
            7 => 7 + runs.next().expect(counted),
            run => run,
        };
        let length = match token.length {
            15 => 18 + lengths.next().expect(counted),
            length => 3 + length,
        };
        Sequence { run, length, offset }
    });
    Ok(sequences.collect())
}

fn values(symbols: &[u8], extra_bits: &mut Bits) -> Result<Vec<usize>> {
    let value = |&symbol: &u8| match usize::from(symbol) {
        s @ 0..=63 => Ok(s),
        s @ 64..=111 => {
            let w = 4 + (s - 64) / 4;
            Ok(((4 + s % 4) << w) + extra_bits.field(w)?)
        }
        _ => damaged("a run or length symbol is above 111"),
    };
    symbols.iter().map(value).collect()
}

fn offsets(symbols: &[u8], extra_bits: &mut Bits) -> Result<Vec<usize>> {
    let mut history = vec![9, 8, 7, 6, 5, 4, 3, 2, 1];
    for &symbol in symbols {
        let last = history.len() - 1;
        history.push(match usize::from(symbol) {
            s @ 0..=7 => history[last - (s + 1)],
            s @ 8..=199 => {
                let w = s / 8 - 1;
                8 * ((1 << w) + extra_bits.field(w)?) + s % 8 - 7
            }
            _ => return damaged("an offset symbol is above 199"),
        });
    }
    Ok(history.split_off(9))
}

pub fn replay(block: &Block, window: &mut Vec<u8>) -> Result<()> {
    let end = window.len() + block.size;
    let mut literals = &block.streams[0][..];
    for &Sequence { run, length, offset } in &block.sequences {
        require(run <= literals.len(), "a run needs more literals than are left")?;
        window.extend_from_slice(&literals[..run]);
        literals = &literals[run..];
        require(offset <= window.len(), "a match begins before the window")?;
        require(window.len() + length <= end, WRONG_SIZE)?;
        for _ in 0..length {
            window.push(window[window.len() - offset]);
        }
    }
    window.extend_from_slice(literals);
    require(window.len() == end, WRONG_SIZE)
}
