//! Names the features of the format that archives use, so a test can prove what it reaches.

use std::collections::BTreeSet;

use crate::format::reader::Archive;
use crate::format::reader::block::{Block, Selector};
use crate::format::reader::catalog::{Catalog, Sequel};
use crate::format::reader::entry::Entry;

/// What the writer can make of a tree that any user can build on any file system.
pub const COMMON: &str = "method 0, method 1, method 2, record 01, record 02, record 03, \
    record 04, record 05, record 81, solid, not solid, more piece, last piece, gap, holes, dense, \
    file, dir, symlink, hardlink, fifo, char, owner, no owner, Stored, Huffman, Lz, \
    several blocks, x86 filter, delta filter, 1 lanes, 2 lanes, 4 lanes, 6 lanes, kept slot, \
    switched slot, stored code, lone symbol, longest codeword, long run, long match, \
    recent offset, current offset, overlapping match, match in an earlier file";

#[derive(Default)]
pub struct Features(BTreeSet<String>);

impl Features {
    /// `wanted` has a comma and a space between its names.
    #[track_caller]
    pub fn assert_has(&self, wanted: &str) {
        let missing: Vec<_> = wanted.split(", ").filter(|name| !self.0.contains(*name)).collect();
        assert!(missing.is_empty(), "never reached: {missing:?}");
    }

    pub fn add(&mut self, archive: &Archive) {
        self.note(&format!("method {}", archive.header.method));
        for record in &archive.records {
            self.note(&format!("record {:02x}", record.kind));
        }
        archive.catalogs.iter().for_each(|catalog| self.catalog(catalog));
    }

    fn catalog(&mut self, catalog: &Catalog) {
        self.note(if catalog.solid { "solid" } else { "not solid" });
        if let Some(piece) = &catalog.piece {
            self.note_if(piece.gap > 0, "gap");
            self.note(match piece.sequel {
                Sequel::More => "more piece",
                Sequel::Last { .. } => "last piece",
                Sequel::Abandoned => "abandoned piece",
            });
        }
        catalog.entries.iter().for_each(|entry| self.entry(entry));
    }

    fn entry(&mut self, entry: &Entry) {
        self.note(entry.kind.name());
        self.note(if entry.owner.is_some() { "owner" } else { "no owner" });
        self.note_if(entry.dense, "dense");
        self.note_if(entry.replaces, "replaces");
        self.note_if(!entry.holes.is_empty(), "holes");
        self.note_if(!entry.extended_attributes.is_empty(), "extended attribute");
        self.note_if(entry.blocks.len() > 1, "several blocks");
        let first = entry.blocks.first().and_then(|block| block.sequences.first());
        self.note_if(first.is_some_and(|it| it.offset > it.run), "match in an earlier file");
        entry.blocks.iter().for_each(|block| self.block(block));
    }

    fn block(&mut self, block: &Block) {
        self.note(&format!("{:?}", block.kind));
        self.note_if(block.lanes > 0, &format!("{} lanes", block.lanes));
        self.note_if(block.filter == Some(0), "x86 filter");
        self.note_if(block.filter > Some(0), "delta filter");
        for selector in &block.selectors {
            match selector {
                Selector::Keep => self.note("kept slot"),
                Selector::Switch => self.note("switched slot"),
                Selector::Define(code) => {
                    self.note(if code.by_length[0].is_empty() {
                        "stored code"
                    } else {
                        "lone symbol"
                    });
                    self.note_if(!code.by_length[11].is_empty(), "longest codeword");
                }
            }
        }
        if let [_, tokens, runs, lengths, offsets] = &block.streams[..] {
            self.note_if(runs.iter().any(|&symbol| symbol >= 64), "long run");
            self.note_if(lengths.iter().any(|&symbol| symbol >= 64), "long match");
            self.note_if(offsets.iter().any(|&symbol| symbol < 8), "recent offset");
            self.note_if(offsets.len() < tokens.len(), "current offset");
        }
        self.note_if(block.sequences.iter().any(|it| it.length > it.offset), "overlapping match");
    }

    fn note(&mut self, name: &str) {
        self.0.insert(name.into());
    }

    fn note_if(&mut self, used: bool, name: &str) {
        if used {
            self.note(name);
        }
    }
}
