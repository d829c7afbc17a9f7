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
            let len = chunk.len() - TAG;
            chunk[..len].copy_from_slice(&payload[number * CHUNK..][..len]);
            self.seal_chunk(nonce(number, count), associated, chunk);
        }
    }

    /// As [`Self::seal`] with no associated data, for a payload that lies at the front of `stored`.
    pub(crate) fn seal_in_place(self, stored: &mut [u8]) {
        assert!(opened_len(stored.len()).is_some());
        let count = stored.len().div_ceil(STORED_CHUNK);
        // Each chunk moves up by the tags before it, so the last goes first.
        for number in (0..count).rev() {
            let (start, end) =
                (number * STORED_CHUNK, stored.len().min((number + 1) * STORED_CHUNK));
            stored.copy_within(number * CHUNK..end - (number + 1) * TAG, start);
            self.seal_chunk(nonce(number, count), &[], &mut stored[start..end]);
        }
    }

    /// Encrypts the text at the front of `chunk`, and puts the tag after it.
    fn seal_chunk(&self, nonce: [u8; 12], associated: &[u8], chunk: &mut [u8]) {
        let (text, tag) = chunk.split_at_mut(chunk.len() - TAG);
        tag.copy_from_slice(&self.0.seal(nonce, associated, text));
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
