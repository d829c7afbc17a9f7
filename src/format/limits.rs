//! What a reader need not go beyond (SPEC.md, "Limits").

use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) most: u64,
    what: &'static str,
}

const MIB: u64 = 1 << 20;

pub(crate) const PAYLOAD: Limit = Limit { most: 80 * MIB, what: "bytes in a record" };
pub(crate) const SEGMENT: Limit = Limit { most: 64 * MIB, what: "bytes of data in a segment" };
pub(crate) const COLUMNS: Limit = Limit { most: 32 * MIB, what: "bytes in a catalog's columns" };
pub(crate) const ENTRIES: Limit = Limit { most: 1 << 16, what: "entries in a catalog" };
pub(crate) const HOLES: Limit = Limit { most: 1 << 17, what: "holes in a catalog" };
pub(crate) const PATHS: Limit = Limit { most: 16 * MIB, what: "bytes of paths in a catalog" };
pub(crate) const PATH: Limit = Limit { most: MIB, what: "bytes in a path or link target" };
pub(crate) const OWNER_NAME: Limit = Limit { most: 1024, what: "bytes in an owner's name" };
pub(crate) const XATTRS: Limit = Limit { most: 8 * MIB, what: "bytes of attributes on an entry" };
pub(crate) const FILE: Limit = Limit { most: i64::MAX as u64, what: "bytes in a file" };
pub(crate) const REFERENCES: Limit = Limit { most: 1 << 20, what: "references in a catalog" };
pub(crate) const SOURCES: Limit = Limit { most: 4096, what: "source segments of a catalog" };
pub(crate) const SOURCE_DATA: Limit =
    Limit { most: 1024 * MIB, what: "bytes in the source segments of a catalog" };
pub(crate) const BASES: Limit = Limit { most: 1 << 16, what: "bases" };
pub(crate) const TEXT: Limit = Limit { most: 4096, what: "bytes in a label or a name" };
pub(crate) const KEY_RECORD: Limit = Limit { most: MIB / 4, what: "bytes in a key record" };
/// age parses a header again for each line, and tries every stanza with every identity.
pub(crate) const AGE_LINES: Limit = Limit { most: 2048, what: "lines in an age header" };
pub(crate) const STANZAS: Limit = Limit { most: 128, what: "recipients" };
pub(crate) const WORK_FACTOR: Limit = Limit { most: 20, what: "as a passphrase's work factor" };

impl Limit {
    pub(crate) fn check(self, value: u64) -> Result<u64> {
        if value <= self.most {
            return Ok(value);
        }
        let message = format!("{value} {}, where the limit is {}", self.what, self.most);
        Err(Error::new(ErrorKind::LimitExceeded, message))
    }

    pub(crate) fn check_len(self, bytes: &[u8]) -> Result<&[u8]> {
        self.check(bytes.len() as u64).map(|_| bytes)
    }
}
