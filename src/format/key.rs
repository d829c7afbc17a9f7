//! The record that holds an encrypted archive's secret (SPEC.md, "Key record").

use super::limits::{AGE_LINES, KEY_RECORD, STANZAS, WORK_FACTOR};
use crate::base::fields::{Fields, Put};
use crate::error::{Error, Result};

/// What seals the records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cipher {
    Aes256Gcm = 1,
    ChaCha20Poly1305 = 2,
}

impl Cipher {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Aes256Gcm => "AES-256-GCM",
            Self::ChaCha20Poly1305 => "ChaCha20-Poly1305",
        }
    }
}

/// The fields of a key record. None of them is proved until the secret is known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct KeyRecord {
    /// The header's payload.
    pub(crate) header: Vec<u8>,
    pub(crate) cipher: Cipher,
    pub(crate) id: [u8; 16],
    pub(crate) commitment: [u8; 32],
    /// An age file.
    pub(crate) wrapped: Vec<u8>,
}

impl KeyRecord {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut header = Vec::new();
        header.put_string(&self.header);
        [&header[..], &[self.cipher as u8], &self.id, &self.commitment, &self.wrapped].concat()
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields::new(KEY_RECORD.check_len(payload)?);
        let header = fields.string()?.to_vec();
        let cipher = match fields.u8()? {
            1 => Cipher::Aes256Gcm,
            2 => Cipher::ChaCha20Poly1305,
            other => return Err(Error::newer("a cipher", other.into())),
        };
        let (id, commitment) = (fields.array()?, fields.array()?);
        Ok(Self { header, cipher, id, commitment, wrapped: fields.rest().to_vec() })
    }

    /// Refuses an age file that would take long to try, before any of that work is done.
    pub(crate) fn check_limits(wrapped: &[u8]) -> Result<()> {
        let lines = KEY_RECORD.check_len(wrapped)?.split(|&byte| byte == b'\n');
        let lines = lines.take_while(|line| !line.starts_with(b"---"));
        STANZAS.check(lines.clone().filter(|line| line.starts_with(b"-> ")).count() as u64)?;
        AGE_LINES.check(lines.clone().count() as u64 + 1)?;
        for stanza in lines.filter(|line| line.starts_with(b"-> scrypt ")) {
            let last = stanza.rsplit(|&byte| byte == b' ').next().unwrap_or_default();
            // What is no number is malformed, and age says so.
            if let Some(factor) = str::from_utf8(last).ok().and_then(|it| it.parse().ok()) {
                WORK_FACTOR.check(factor)?;
            }
        }
        Ok(())
    }
}
