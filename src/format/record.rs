//! The frame that opens every record (SPEC.md, "Records").

use byteorder::{ByteOrder, LittleEndian};

pub(crate) const MARKER: [u8; 4] = *b"\x89HFA";

/// What a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kind(pub(crate) u8);

impl Kind {
    pub(crate) const HEADER: Self = Self(0x01);
    pub(crate) const CATALOG: Self = Self(0x02);
    pub(crate) const SEGMENT: Self = Self(0x03);
    pub(crate) const INDEX: Self = Self(0x04);
    pub(crate) const TRAILER: Self = Self(0x05);
    pub(crate) const SEGMENT_TABLE: Self = Self(0x06);
    pub(crate) const SUMMARY: Self = Self(0x07);
    pub(crate) const END: Self = Self(0x08);
    pub(crate) const PARITY: Self = Self(0x81);
    pub(crate) const PIECE_MAP: Self = Self(0x82);
    pub(crate) const OMISSIONS: Self = Self(0x83);
    pub(crate) const KEY: Self = Self(0x85);
    pub(crate) const HASH_LIST: Self = Self(0x86);
    pub(crate) const SIGNATURE: Self = Self(0x87);
    pub(crate) const CHUNK_LIST: Self = Self(0x84);
    pub(crate) const INVENTORY: Self = Self(0x88);
    pub(crate) const GRAIN_LIST: Self = Self(0x8a);
    pub(crate) const BASE_SECRETS: Self = Self(0x89);
    pub(crate) const ROOT_FOLDER: Self = Self(0x90);
    pub(crate) const ORIGIN: Self = Self(0x91);

    /// Whether an encrypted archive seals records of this kind.
    pub(crate) fn is_sealed(self) -> bool {
        let clear = [Self::HEADER, Self::TRAILER, Self::PARITY];
        !clear.contains(&self) && ![Self::KEY, Self::HASH_LIST, Self::SIGNATURE].contains(&self)
    }

    /// Whether a reader that does not know the kind may pass over it.
    pub(crate) fn is_skippable(self) -> bool {
        self.0 >= 0x80
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::HEADER => "the header",
            Self::CATALOG => "a catalog",
            Self::SEGMENT => "a segment",
            Self::INDEX => "the index",
            Self::TRAILER => "the trailer",
            Self::SEGMENT_TABLE => "the segment table",
            Self::SUMMARY => "the summary",
            Self::END => "the end record",
            Self::PARITY => "a parity record",
            Self::KEY => "a key record",
            Self::HASH_LIST => "a hash list",
            Self::SIGNATURE => "the signature",
            _ => "a record",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) kind: Kind,
    /// Where the frame was written, from the start of the archive.
    pub(crate) offset: u64,
    pub(crate) length: u32,
    pub(crate) payload_crc: u32,
}

impl Frame {
    pub(crate) const SIZE: usize = 25;
    /// The bytes that the frame's own CRC covers.
    pub(crate) const CHECKED: usize = Self::SIZE - 4;

    pub(crate) fn new(kind: Kind, offset: u64, payload: &[u8]) -> Self {
        Self { kind, offset, length: payload.len() as u32, payload_crc: crc32fast::hash(payload) }
    }

    pub(crate) fn encode(&self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..4].copy_from_slice(&MARKER);
        bytes[4] = self.kind.0;
        LittleEndian::write_u64(&mut bytes[5..], self.offset);
        LittleEndian::write_u32(&mut bytes[13..], self.length);
        LittleEndian::write_u32(&mut bytes[17..], self.payload_crc);
        let crc = crc32fast::hash(&bytes[..Self::CHECKED]);
        LittleEndian::write_u32(&mut bytes[Self::CHECKED..], crc);
        bytes
    }

    /// The kind, the offset and the length, as they are encoded.
    pub(crate) fn outline(&self) -> [u8; 13] {
        let bytes = self.encode();
        std::array::from_fn(|index| bytes[MARKER.len() + index])
    }

    /// The frame that `bytes` start with, if its marker and CRC hold and its offset is possible.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let (fields, crc) = bytes.first_chunk::<{ Self::SIZE }>()?.split_at(Self::CHECKED);
        let is_sound =
            fields.starts_with(&MARKER) && crc32fast::hash(fields) == LittleEndian::read_u32(crc);
        let frame = Self {
            kind: Kind(fields[4]),
            offset: LittleEndian::read_u64(&fields[5..]),
            length: LittleEndian::read_u32(&fields[13..]),
            payload_crc: LittleEndian::read_u32(&fields[17..]),
        };
        (is_sound && frame.offset < 1 << 62).then_some(frame)
    }

    /// The size of the whole record.
    pub(crate) fn record_size(&self) -> u64 {
        Self::SIZE as u64 + u64::from(self.length)
    }

    /// Where the next record was written.
    pub(crate) fn end(&self) -> u64 {
        self.offset + self.record_size()
    }

    pub(crate) fn holds(&self, payload: &[u8]) -> bool {
        payload.len() == self.length as usize && crc32fast::hash(payload) == self.payload_crc
    }
}
