//! What a catalog says of one entry.

use std::ops::Range;

use super::block::Block;
use super::content::Content;
use super::references::{Reference, Stamp};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    File,
    Folder,
    Symlink,
    HardLink,
    Fifo,
    CharDevice,
    BlockDevice,
}

impl Kind {
    /// In the order of their numbers.
    pub const ALL: [Kind; 7] = {
        use Kind::*;
        [File, Folder, Symlink, HardLink, Fifo, CharDevice, BlockDevice]
    };

    /// As `hfa list --json` spells it.
    pub fn name(self) -> &'static str {
        ["file", "dir", "symlink", "hardlink", "fifo", "char", "block"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
    pub user: Vec<u8>,
    pub group: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Entry {
    pub kind: Kind,
    pub path: Vec<u8>,
    pub mode: u32,
    pub owner: Option<Owner>,
    pub seconds: i64,
    pub nanoseconds: i64,
    pub dense: bool,
    pub replaces: bool,
    pub target: Option<Vec<u8>>,
    pub device: Option<(u32, u32)>,
    /// Names and values.
    pub extended_attributes: Vec<(Vec<u8>, Vec<u8>)>,
    pub length: u64,
    pub holes: Vec<Range<u64>>,
    pub stamp: Option<Stamp>,
    pub references: Vec<Reference>,
    pub packed_size: u64,
    pub crc: u32,
    pub blocks: Vec<Block>,
    pub content: Content,
}

impl Entry {
    /// The length without the holes.
    pub fn data_size(&self) -> u64 {
        self.length - self.holes.iter().map(|hole| hole.end - hole.start).sum::<u64>()
    }

    /// The data without what references give.
    pub fn stored_size(&self) -> u64 {
        self.data_size() - self.references.iter().map(|reference| reference.length).sum::<u64>()
    }
}
