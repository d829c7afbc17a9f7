//! The first record (SPEC.md, "Header"). Only its version matters for decoding.

use super::record::Frame;
use super::source::{ArchiveId, digest_of};
use crate::base::bits::Malformed;
use crate::base::fields::Fields;
use crate::codec::block::compress::Method;
use crate::error::{Error, ErrorKind, Result};

const LATEST_VERSION: u16 = 2;

const METHODS: [Method; 3] = [Method::Store, Method::Huffman, Method::Lz];

/// What the writer says of the entries as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hints {
    /// The top level is the content of one folder, so anything else in that folder is new.
    pub(crate) is_whole_folder: bool,
    /// Times may be earlier than the files' own.
    pub(crate) has_clamped_times: bool,
    /// A path may appear twice.
    pub(crate) may_replace: bool,
}

/// What a format 2 archive needs of its reader.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features {
    /// Catalogs may refer to other segments, here or in bases.
    pub(crate) has_references: bool,
    pub(crate) is_encrypted: bool,
    /// It describes an archive, and has no segments.
    pub(crate) is_manifest: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) method: Method,
    pub(crate) level: u8,
    /// Parity in thousandths of the rest of the archive.
    pub(crate) parity: u16,
    pub(crate) hints: Hints,
    /// Nothing in format 1.
    pub(crate) features: Option<Features>,
    /// In format 2, random unless the archive is to be reproducible.
    pub(crate) salt: [u8; 16],
}

impl Header {
    /// In format 1, whose header is the shortest.
    pub(crate) const RECORD_SIZE: u64 = Frame::SIZE as u64 + 7;
    pub(crate) const FORMAT_2_RECORD_SIZE: u64 = Self::RECORD_SIZE + 17;
    /// No version has a longer payload.
    pub(crate) const LONGEST: usize = 4096;

    pub(crate) fn version(&self) -> u16 {
        1 + u16::from(self.features.is_some())
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.features.is_some_and(|features| features.is_encrypted)
    }

    /// The id that hfa gives an archive in the clear whose salt is random.
    pub(crate) fn implied_id(&self) -> Option<ArchiveId> {
        (self.salt != [0; 16]).then(|| ArchiveId(digest_of(blake3::hash(&self.encode()))))
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let method = METHODS.iter().position(|&method| method == self.method).unwrap_or(0);
        let hints = u8::from(self.hints.is_whole_folder)
            | u8::from(self.hints.has_clamped_times) << 1
            | u8::from(self.hints.may_replace) << 2;
        let mut payload = Vec::from(self.version().to_le_bytes());
        payload.extend([method as u8, self.level]);
        payload.extend(self.parity.to_le_bytes());
        payload.push(hints);
        if let Some(Features { has_references, is_encrypted, is_manifest }) = self.features {
            payload.push(
                u8::from(has_references) | u8::from(is_encrypted) << 1 | u8::from(is_manifest) << 2,
            );
            payload.extend(self.salt);
        }
        payload
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields::new(payload);
        let version = fields.u16()?;
        let record_size = (Frame::SIZE + payload.len()) as u64;
        match version {
            0 => return Err(Malformed("the format version is 0").into()),
            2 if record_size != Self::FORMAT_2_RECORD_SIZE => {
                return Err(Error::newer("a header's length", payload.len() as u64));
            }
            1..=LATEST_VERSION => {}
            _ => {
                let message = format!(
                    "the archive has the newer format version {version}; this hfa reads up to {LATEST_VERSION}"
                );
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        }
        let (method, level, parity, hints) =
            (fields.u8()?, fields.u8()?, fields.u16()?, fields.u8()?);
        let (mut features, mut salt) = (None, [0; 16]);
        if version > 1 {
            (features, salt) = (Some(Features::decode(fields.u8()?)?), fields.array()?);
        }
        fields.finish()?;
        let method = match METHODS.get(usize::from(method)) {
            Some(&method) => method,
            None if version > 1 => return Err(Error::newer("a method", method.into())),
            None => return Err(Malformed("the method is unknown").into()),
        };
        let hints = Hints {
            is_whole_folder: hints & 1 != 0,
            has_clamped_times: hints & 2 != 0,
            may_replace: hints & 4 != 0,
        };
        Ok(Self { method, level, parity, hints, features, salt })
    }
}

impl Features {
    fn decode(bits: u8) -> Result<Self> {
        if bits >= 8 {
            return Err(Error::newer("features", bits.into()));
        }
        Ok(Self {
            has_references: bits & 1 != 0,
            is_encrypted: bits & 2 != 0,
            is_manifest: bits & 4 != 0,
        })
    }
}
