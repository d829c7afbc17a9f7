//! What a later writer needs to judge the archives of a chain (SPEC.md, "Inventory").

use super::source::{ArchiveId, Digest, digest_of};
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

/// The most segments that are listed, which keeps the record within its limit.
const MOST_SEGMENTS: usize = 1 << 20;

/// Who can open the archives of a chain.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Audience {
    /// They are in the clear, or their writer did not say.
    #[default]
    Unknown,
    /// The owners of the public keys that have this digest.
    Keys(Digest),
    /// Whoever knows the passphrase that opens this age file.
    Passphrase(Vec<u8>),
}

/// One archive in an [`Inventory`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Holding {
    pub(crate) id: ArchiveId,
    /// The size of its file, if that is known.
    pub(crate) size: Option<u64>,
    /// The chain in its trailer, if that is known.
    pub(crate) trailer_chain: Option<u32>,
    /// The number of each segment, with the size of its blocks.
    pub(crate) segments: Vec<(u64, u32)>,
}

/// The audience of a chain, and the sizes of some of its archives.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Inventory {
    /// The digests of the payloads of all catalogs, and of all chunk and grain lists, in the file that has
    /// the inventory. They show a change that the CRCs have missed, or were mended for.
    pub(crate) catalogs: Digest,
    pub(crate) chunk_lists: Digest,
    pub(crate) audience: Audience,
    pub(crate) archives: Vec<Holding>,
    /// The files were packed with the right to see every extended attribute.
    pub(crate) saw_all_xattrs: bool,
    /// Its pack, or an earlier one, believed a manifest that someone else could have written.
    pub(crate) rests_on_doubt: bool,
}

impl Inventory {
    /// That of an archive which is encrypted and not deduplicated, and so has no chunk lists.
    pub(crate) fn of_audience(audience: Audience) -> Self {
        Self { audience, chunk_lists: digest_of(blake3::hash(b"")), ..Self::default() }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (form, audience): (u8, &[u8]) = match &self.audience {
            Audience::Unknown => (0, &[]),
            Audience::Keys(digest) => (1, digest),
            Audience::Passphrase(age_file) => (2, age_file),
        };
        let (mut payload, mut room) = ([self.catalogs, self.chunk_lists].concat(), MOST_SEGMENTS);
        payload.push(form);
        payload.put_string(audience);
        payload.put_varint(self.archives.len() as u64);
        for Holding { id, size, segments, .. } in &self.archives {
            let listed = &segments[..segments.len().min(room)];
            room -= listed.len();
            payload.extend(id.0);
            payload.put_varint(size.unwrap_or(0));
            payload.put_varint(listed.len() as u64);
            for &(number, packed) in listed {
                payload.put_varint(number);
                payload.put_varint(packed.into());
            }
        }
        payload.push(u8::from(self.saw_all_xattrs) | u8::from(self.rests_on_doubt) << 1);
        if self.archives.iter().any(|holding| holding.trailer_chain.is_some()) {
            for holding in &self.archives {
                payload.extend(holding.trailer_chain.unwrap_or(0).to_le_bytes());
            }
        }
        payload
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields::new(payload);
        let (catalogs, chunk_lists) = (fields.array()?, fields.array()?);
        let audience = match (fields.u8()?, fields.string()?) {
            (1, digest) => Audience::Keys(Fields::new(digest).array()?),
            (2, age_file) => Audience::Passphrase(age_file.into()),
            _ => Audience::Unknown,
        };
        let mut archives = Vec::new();
        for _ in 0..fields.varint()? {
            let (id, size) = (ArchiveId(fields.array()?), fields.varint()?);
            let mut segments = Vec::new();
            for _ in 0..fields.varint()? {
                segments.push((fields.varint()?, fields.number()?));
            }
            archives.push(Holding {
                id,
                size: (size > 0).then_some(size),
                trailer_chain: None,
                segments,
            });
        }
        // The fields from here on may be absent.
        let flags = fields.u8().unwrap_or(0);
        for holding in &mut archives {
            holding.trailer_chain = fields.u32().ok().filter(|&chain| chain != 0);
        }
        let (saw_all_xattrs, rests_on_doubt) = (flags & 1 != 0, flags & 2 != 0);
        Ok(Self { catalogs, chunk_lists, audience, archives, saw_all_xattrs, rests_on_doubt })
    }
}
