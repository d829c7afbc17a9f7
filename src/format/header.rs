//! The first record (SPEC.md, "Header"). Only its version matters for decoding.

use super::record::Frame;
use crate::base::bits::Malformed;
use crate::base::fields::Fields;
use crate::codec::block::compress::Method;
use crate::error::{Error, ErrorKind, Result};

pub(crate) const VERSION: u16 = 1;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) method: Method,
    pub(crate) level: u8,
    /// Parity in thousandths of the rest of the archive.
    pub(crate) parity: u16,
    pub(crate) hints: Hints,
}

impl Header {
    pub(crate) const RECORD_SIZE: u64 = Frame::SIZE as u64 + 7;
    /// No version has a longer payload.
    pub(crate) const LONGEST: usize = 4096;

    pub(crate) fn encode(&self) -> Vec<u8> {
        let method = METHODS.iter().position(|&method| method == self.method).unwrap_or(0);
        let hints = u8::from(self.hints.is_whole_folder)
            | u8::from(self.hints.has_clamped_times) << 1
            | u8::from(self.hints.may_replace) << 2;
        [
            &VERSION.to_le_bytes()[..],
            &[method as u8, self.level],
            &self.parity.to_le_bytes(),
            &[hints],
        ]
        .concat()
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields::new(payload);
        match fields.u16()? {
            0 => return Err(Malformed("the format version is 0").into()),
            VERSION => {}
            version => {
                let message = format!(
                    "the archive has the newer format version {version}; this hfa reads up to {VERSION}"
                );
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        }
        let method = METHODS.get(usize::from(fields.u8()?));
        let (level, parity, hints) = (fields.u8()?, fields.u16()?, fields.u8()?);
        fields.finish()?;
        let hints = Hints {
            is_whole_folder: hints & 1 != 0,
            has_clamped_times: hints & 2 != 0,
            may_replace: hints & 4 != 0,
        };
        Ok(Self {
            method: *method.ok_or(Malformed("the method is unknown"))?,
            level,
            parity,
            hints,
        })
    }
}
