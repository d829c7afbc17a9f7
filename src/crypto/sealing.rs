//! One record's payload, encrypted in chunks so that damage stays local (SPEC.md, "Sealing").

use super::Secret;
use super::provider::Aead;
use crate::format::key::Cipher;

const CHUNK: usize = 16 << 10;
pub(super) const TAG: usize = 16;
const STORED_CHUNK: usize = CHUNK + TAG;

/// How many bytes `len` bytes take once they are sealed.
pub(crate) const fn sealed_len(len: usize) -> usize {
    len + TAG * if len == 0 { 1 } else { len.div_ceil(CHUNK) }
}

/// The inverse of [`sealed_len`], where there is one.
pub(crate) fn opened_len(stored: usize) -> Option<usize> {
    let len = stored.checked_sub(TAG * stored.div_ceil(STORED_CHUNK))?;
    (sealed_len(len) == stored).then_some(len)
}

/// The key of one record.
pub(crate) struct RecordKey(Aead);

impl RecordKey {
    pub(super) fn new(cipher: Cipher, key: &Secret) -> Self {
        Self(Aead::new(cipher, key))
    }

    /// Fills `stored`, whose length is [`sealed_len`]. A key seals once, so this uses it up.
    pub(crate) fn seal(self, payload: &[u8], associated: &[u8], stored: &mut [u8]) {
        assert_eq!(stored.len(), sealed_len(payload.len()));
        let count = stored.len().div_ceil(STORED_CHUNK);
        for (number, chunk) in stored.chunks_mut(STORED_CHUNK).enumerate() {
            let (text, tag) = chunk.split_at_mut(chunk.len() - TAG);
            text.copy_from_slice(&payload[number * CHUNK..][..text.len()]);
            tag.copy_from_slice(&self.0.seal(nonce(number, count), associated, text));
        }
    }

    /// Opens `stored`, which has an [`opened_len`], into its own front. Returns the ranges of the
    /// payload whose tags fail, in order, and leaves zeros in them.
    pub(crate) fn open(&self, stored: &mut [u8], associated: &[u8]) -> Vec<std::ops::Range<usize>> {
        let count = stored.len().div_ceil(STORED_CHUNK);
        let mut unproven = Vec::new();
        for number in 0..count {
            let end = stored.len().min((number + 1) * STORED_CHUNK);
            let (start, tags_before) = (number * CHUNK, number * TAG);
            let nonce = nonce(number, count);
            if !self.0.open(nonce, associated, &mut stored[start..end], tags_before) {
                let range = start..end - tags_before - TAG;
                stored[range.clone()].fill(0);
                unproven.push(range);
            }
        }
        unproven
    }
}

fn nonce(number: usize, count: usize) -> [u8; 12] {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&(number as u64).to_le_bytes());
    nonce[8] = u8::from(number + 1 == count);
    nonce
}
