//! What a format 2 archive says of itself (SPEC.md, "Summary").

use super::limits;
use super::source::ArchiveId;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::entry::Timestamp;
use crate::error::{Error, Result};

const HAS_TIME: u8 = 1;
const IS_ENCRYPTED: u8 = 2;

/// The key of the hashes in chunk lists, and of the chunker that cut them.
pub(crate) type ChunkKey = [u8; 32];

/// An archive that another draws on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BaseInfo {
    /// Its id.
    pub id: ArchiveId,
    /// The name that its file had, without the folder. Empty if that is not known.
    pub name: Vec<u8>,
}

/// The id, origin and bases of an archive. A manifest has those of the archive that it describes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) id: ArchiveId,
    pub(crate) is_encrypted: bool,
    pub(crate) created: Option<Timestamp>,
    pub(crate) host: Vec<u8>,
    pub(crate) label: Vec<u8>,
    /// Only in a manifest: the name of its archive.
    pub(crate) name: Vec<u8>,
    /// The bytes of data that the archive's own segments hold.
    pub(crate) new_size: u64,
    pub(crate) chunk_key: ChunkKey,
    pub(crate) bases: Vec<BaseInfo>,
}

impl Summary {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let flags = u8::from(self.created.is_some()) * HAS_TIME;
        let mut payload = vec![flags | (u8::from(self.is_encrypted) * IS_ENCRYPTED)];
        payload.extend(self.id.0);
        if let Some(created) = self.created {
            payload.put_signed(created.seconds());
            payload.put_varint(created.nanoseconds().into());
        }
        [&self.host, &self.label, &self.name].iter().for_each(|text| payload.put_string(text));
        payload.put_varint(self.new_size);
        payload.extend(self.chunk_key);
        payload.put_varint(self.bases.len() as u64);
        for base in &self.bases {
            payload.extend(base.id.0);
            payload.put_string(&base.name);
        }
        payload
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields::new(payload);
        let flags = fields.u8()?;
        if flags & !(HAS_TIME | IS_ENCRYPTED) != 0 {
            return Err(Error::newer("a summary's flags", flags.into()));
        }
        let id = ArchiveId(fields.array()?);
        let mut time = || -> Result<Timestamp, Malformed> {
            Timestamp::default().stepped(fields.signed()?, fields.number()?)
        };
        let created = (flags & HAS_TIME != 0).then(&mut time).transpose()?;
        let text =
            |fields: &mut Fields<'_>| limits::TEXT.check_len(fields.string()?).map(Vec::from);
        let (host, label, name) = (text(&mut fields)?, text(&mut fields)?, text(&mut fields)?);
        let (new_size, chunk_key) = (fields.varint()?, fields.array()?);
        let count = limits::BASES.check(fields.varint()?)?;
        let base = |_| Ok(BaseInfo { id: ArchiveId(fields.array()?), name: text(&mut fields)? });
        let bases = (0..count).map(base).collect::<Result<_>>()?;
        fields.finish()?;
        let is_encrypted = flags & IS_ENCRYPTED != 0;
        Ok(Self { id, is_encrypted, created, host, label, name, new_size, chunk_key, bases })
    }
}
