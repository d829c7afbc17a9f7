//! Section 7: block headers, slots and lanes.

use super::bits::{Bits, width};
use super::code::Code;
use super::filter;
use super::header::Version;
use super::lz::{self, Sequence};
use super::verdict::{Result, require};

const LARGEST: usize = 262_144;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    Stored,
    Huffman,
    Lz,
}

#[derive(Clone)]
pub enum Selector {
    Keep,
    Switch,
    Define(Box<Code>),
}

/// How a block was coded.
#[derive(Clone, Default)]
pub struct Block {
    pub kind: Kind,
    pub size: usize,
    pub filter: Option<usize>,
    pub selectors: Vec<Selector>,
    pub lanes: usize,
    pub streams: Vec<Vec<u8>>,
    pub sequences: Vec<Sequence>,
}

/// All that carries from block to block.
#[derive(Default)]
pub struct Decoder {
    version: Version,
    window: Vec<u8>,
    slots: [Slots; 5],
}

impl Decoder {
    pub fn new(version: Version) -> Self {
        Decoder { version, ..Decoder::default() }
    }

    /// Decodes the blocks of one file, and returns its data with the filters undone.
    pub fn file(&mut self, packed: &[u8], size: usize) -> Result<(Vec<u8>, Vec<Block>)> {
        let mut bits = Bits::new(packed);
        let (mut data, mut blocks) = (Vec::new(), Vec::new());
        while data.len() < size {
            let mut block = header(&mut bits, size - data.len(), self.version)?;
            let start = self.window.len();
            match block.kind {
                Kind::Stored => self.stored(&mut bits, block.size)?,
                Kind::Huffman => self.huffman(&mut bits, &mut block)?,
                Kind::Lz => self.lz(&mut bits, &mut block)?,
            }
            let mut bytes = self.window[start..].to_vec();
            if let Some(filter) = block.filter {
                filter::undo(filter, &mut bytes, data.len());
            }
            data.append(&mut bytes);
            blocks.push(block);
        }
        bits.finish()?;
        Ok((data, blocks))
    }

    fn stored(&mut self, bits: &mut Bits, size: usize) -> Result<()> {
        bits.padding()?;
        for _ in 0..size {
            self.window.push(bits.field(8)? as u8);
        }
        Ok(())
    }

    fn huffman(&mut self, bits: &mut Bits, block: &mut Block) -> Result<()> {
        block.selectors.push(self.slots[0].select(bits)?);
        let mut lanes = Lanes::new(bits, Kind::Huffman)?;
        block.lanes = lanes.positions.len();
        self.window.append(&mut lanes.stream(&self.slots[0], block.size)?);
        *bits = lanes.finish()?;
        bits.padding()
    }

    fn lz(&mut self, bits: &mut Bits, block: &mut Block) -> Result<()> {
        let literal_count = bits.field(width(block.size))?;
        let token_count = bits.field(width(block.size / 3))?;
        for slots in &mut self.slots {
            block.selectors.push(slots.select(bits)?);
        }
        let mut lanes = Lanes::new(bits, Kind::Lz)?;
        block.lanes = lanes.positions.len();
        block.streams.push(lanes.stream(&self.slots[0], literal_count)?);
        block.streams.push(lanes.stream(&self.slots[1], token_count)?);
        for (slots, count) in self.slots[2..].iter().zip(lz::counts(&block.streams[1])) {
            block.streams.push(lanes.stream(slots, count)?);
        }
        *bits = lanes.finish()?;
        block.sequences = lz::sequences(&block.streams, bits)?;
        bits.padding()?;
        lz::replay(block, &mut self.window)
    }
}

fn header(bits: &mut Bits, left: usize, version: Version) -> Result<Block> {
    let kind = match bits.field(2)? {
        0 => Kind::Stored,
        1 => Kind::Huffman,
        2 => Kind::Lz,
        _ => return version.unknown("a block's kind is 3"),
    };
    let last = bits.bit()?;
    let size = if last { left } else { bits.field(18)? + 1 };
    require(size <= LARGEST, "the last block is over 262,144 bytes")?;
    require(last || size < left, "a block that is not the last leaves nothing")?;
    let filter = if bits.bit()? { Some(bits.field(4)?) } else { None };
    if filter > Some(8) {
        return version.unknown("a filter is above 8");
    }
    Ok(Block { kind, size, filter, ..Block::default() })
}

/// The slots of one stream.
#[derive(Default)]
struct Slots {
    codes: [Option<Code>; 16],
    current: usize,
}

impl Slots {
    fn select(&mut self, bits: &mut Bits) -> Result<Selector> {
        if !bits.bit()? {
            return Ok(Selector::Keep);
        }
        let has_code = bits.bit()?;
        self.current = bits.field(4)?;
        if !has_code {
            return Ok(Selector::Switch);
        }
        let code = Code::parse(bits)?;
        self.codes[self.current] = Some(code.clone());
        Ok(Selector::Define(Box::new(code)))
    }
}

struct Lanes<'a> {
    positions: Vec<Bits<'a>>,
    /// Of the lanes that have a length.
    ends: Vec<usize>,
}

impl<'a> Lanes<'a> {
    fn new(bits: &mut Bits<'a>, kind: Kind) -> Result<Self> {
        let count = [1, 2, 4, 6][bits.field(2)?];
        let length_width = bits.field(5)?;
        let mut lengths = Vec::new();
        for _ in 0..if kind == Kind::Lz { count } else { count - 1 } {
            lengths.push(bits.field(length_width)?);
        }
        let mut lanes = Lanes { positions: Vec::new(), ends: Vec::new() };
        for lane in 0..count {
            lanes.positions.push(bits.clone());
            if let Some(length) = lengths.get(lane) {
                bits.position += length;
                lanes.ends.push(bits.position);
            }
        }
        Ok(lanes)
    }

    fn stream(&mut self, slots: &Slots, count: usize) -> Result<Vec<u8>> {
        let mut symbols = Vec::new();
        let Some(code) = &slots.codes[slots.current] else {
            require(count == 0, "a stream has symbols and an empty slot")?;
            return Ok(symbols);
        };
        let lanes = self.positions.len();
        for (lane, bits) in self.positions.iter_mut().enumerate() {
            let share = if lane + 1 < lanes { count / lanes } else { count - symbols.len() };
            for _ in 0..share {
                symbols.push(code.decode(bits)?);
            }
        }
        Ok(symbols)
    }

    /// Returns the position after the last lane.
    fn finish(mut self) -> Result<Bits<'a>> {
        for (bits, &end) in self.positions.iter().zip(&self.ends) {
            require(bits.position == end, "a lane does not take exactly its length")?;
        }
        Ok(self.positions.pop().expect("there is at least one lane"))
    }
}
