//! The two ciphers, from `ring`.

use ring::aead::{AES_256_GCM, Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};

use crate::crypto::Secret;
use crate::crypto::sealing::TAG;
use crate::format::key::Cipher;

/// AES is three times as fast as ChaCha20 in hardware, and far slower without.
pub(in crate::crypto) fn fastest_cipher() -> Cipher {
    let has_aes = cfg_select! {
        any(target_arch = "x86", target_arch = "x86_64") => {
            is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq")
        }
        target_arch = "aarch64" => { std::arch::is_aarch64_feature_detected!("aes") }
        _ => { false }
    };
    if has_aes && !cfg!(hfa_portable) { Cipher::Aes256Gcm } else { Cipher::ChaCha20Poly1305 }
}

/// A cipher with its key.
pub(in crate::crypto) struct Aead(LessSafeKey);

impl Aead {
    pub(in crate::crypto) fn new(cipher: Cipher, key: &Secret) -> Self {
        let algorithm = match cipher {
            Cipher::Aes256Gcm => &AES_256_GCM,
            Cipher::ChaCha20Poly1305 => &CHACHA20_POLY1305,
        };
        Self(LessSafeKey::new(UnboundKey::new(algorithm, &**key).expect("both take 32 bytes")))
    }

    /// Encrypts `text` in place, and returns its tag.
    pub(in crate::crypto) fn seal(
        &self,
        nonce: [u8; 12],
        associated: &[u8],
        text: &mut [u8],
    ) -> [u8; TAG] {
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self.0.seal_in_place_separate_tag(nonce, Aad::from(associated), text);
        let tag = tag.expect("a chunk is far below the cipher's limit");
        std::array::from_fn(|index| tag.as_ref()[index])
    }

    /// Decrypts the text and tag at `bytes[start..]` to the front, and says whether the tag holds.
    pub(in crate::crypto) fn open(
        &self,
        nonce: [u8; 12],
        associated: &[u8],
        bytes: &mut [u8],
        start: usize,
    ) -> bool {
        let nonce = Nonce::assume_unique_for_key(nonce);
        self.0.open_within(nonce, Aad::from(associated), bytes, start..).is_ok()
    }
}
