//! One entry for a catalog.

use super::{blocks, string, varint};
use crate::format::reader::columns::{HAS_ATTRIBUTES, HAS_HOLES, REPLACES};
use crate::format::reader::content::Content;
use crate::format::reader::entry::Kind;
use crate::format::reader::references::{Reference, Stamp};

#[derive(Clone, Default)]
pub struct Entry {
    /// The type and its flags.
    pub kind: u8,
    pub path: Vec<u8>,
    pub mode: u64,
    pub owner: u64,
    pub seconds: i64,
    pub nanoseconds: i64,
    pub length: u64,
    pub crc: u32,
    /// None for an entry without data.
    pub blocks: Option<Vec<u8>>,
    /// How many bytes the blocks are meant to decode to.
    pub stored_size: u64,
    pub extras: Vec<u8>,
    pub stamp: Option<Stamp>,
    pub references: Vec<Reference>,
}

impl Entry {
    pub fn of_kind(kind: Kind, path: &str) -> Self {
        Entry { kind: kind as u8, path: path.into(), mode: 0o644, ..Entry::default() }
    }

    pub fn folder(path: &str) -> Self {
        Entry::of_kind(Kind::Folder, path).mode(0o755)
    }

    pub fn file(path: &str, content: impl AsRef<[u8]>) -> Self {
        Entry::coded(path, &content, blocks::plain(content.as_ref()))
    }

    /// A file whose length and CRC are those of `content`, whatever `blocks` decode to.
    pub fn coded(path: &str, content: impl AsRef<[u8]>, blocks: Vec<u8>) -> Self {
        let content = content.as_ref();
        Entry {
            length: content.len() as u64,
            stored_size: content.len() as u64,
            crc: crc32fast::hash(content),
            blocks: (!content.is_empty()).then_some(blocks),
            ..Entry::of_kind(Kind::File, path)
        }
    }

    /// A file of `data` with holes, each a distance from the one before and a length.
    pub fn sparse(path: &str, data: &[u8], holes: &[(u64, u64)]) -> Self {
        Entry::file(path, data).holes(data, holes)
    }

    /// Puts holes into a file whose data is `data`.
    pub fn holes(self, data: &[u8], holes: &[(u64, u64)]) -> Self {
        let mut file = self;
        let mut content = Content::default();
        let mut rest = data;
        file.kind |= HAS_HOLES;
        file.extras = varint(holes.len() as u64);
        for &(distance, length) in holes {
            content.push_data(rest.split_off(..distance as usize).expect("enough data"));
            content.push_zeros(length);
            file.length += length;
            file.extras.extend([varint(distance), varint(length)].concat());
        }
        content.push_data(rest);
        Entry { crc: content.crc(), ..file }
    }

    pub fn symlink(path: &str, target: &str) -> Self {
        Entry { extras: string(target.as_bytes()), ..Entry::of_kind(Kind::Symlink, path) }
    }

    pub fn hard_link(path: &str, target: &str) -> Self {
        Entry { extras: string(target.as_bytes()), ..Entry::of_kind(Kind::HardLink, path) }
    }

    pub fn device(kind: Kind, path: &str, major: u64, minor: u64) -> Self {
        Entry { extras: [varint(major), varint(minor)].concat(), ..Entry::of_kind(kind, path) }
    }

    pub fn mode(self, mode: u64) -> Self {
        Entry { mode, ..self }
    }

    pub fn time(self, seconds: i64, nanoseconds: i64) -> Self {
        Entry { seconds, nanoseconds, ..self }
    }

    pub fn flag(self, flag: u8) -> Self {
        Entry { kind: self.kind | flag, ..self }
    }

    pub fn is_file(&self) -> bool {
        self.kind & 0x0f == 0
    }

    pub fn is_replacing(&self) -> bool {
        self.kind & REPLACES != 0
    }

    /// Defines owner `number`, with one id and one name for both user and group.
    pub fn new_owner(self, number: u64, id: u64, name: &str) -> Self {
        let name = string(name.as_bytes());
        let extras = [varint(id), varint(id), name.clone(), name, self.extras].concat();
        Entry { owner: number, extras, ..self }
    }

    pub fn attributes(mut self, tags_and_bodies: &[(u64, &[u8])]) -> Self {
        for &(tag, body) in tags_and_bodies {
            self.extras.extend([varint(tag), string(body)].concat());
        }
        self.extras.push(0);
        self.flag(HAS_ATTRIBUTES)
    }
}
