//! The public keys that sign, and the form of their signatures.

use ssh_key::public::KeyData;
use ssh_key::{Algorithm, HashAlg, LineEnding, PublicKey, SshSig};

/// Keeps a signature that was made for another purpose from passing for an archive's.
pub(super) const NAMESPACE: &str = "hfa";
const FEWEST_RSA_BITS: u32 = 2048;

/// A public key of a sort that may sign archives.
#[derive(Clone)]
pub(in crate::crypto) struct Signer(pub(super) PublicKey);

impl Signer {
    pub(super) fn new(key: PublicKey) -> Result<Self, &'static str> {
        let data = key.key_data();
        if data.rsa().is_some_and(|rsa| rsa.key_size() < FEWEST_RSA_BITS) {
            return Err("the RSA key has under 2,048 bits");
        }
        let is_on_token = data.is_sk_ed25519() || data.is_sk_ecdsa_p256();
        if !(data.is_ed25519() || data.is_ecdsa() || data.is_rsa() || is_on_token) {
            return Err("only Ed25519, ECDSA and RSA keys can sign, and no certificates");
        }
        Ok(Self(key))
    }

    pub(in crate::crypto) fn line(&self) -> String {
        let bare = PublicKey::from(self.0.key_data().clone());
        bare.to_openssh().expect("a key that was decoded can be encoded")
    }

    pub(super) fn key_data(&self) -> &KeyData {
        self.0.key_data()
    }
}

/// Only the one spelling is accepted, so that no byte of a signed archive can change unnoticed.
pub(super) fn parse_signature(armored: &[u8]) -> Option<SshSig> {
    let signature = SshSig::from_pem(armored).ok()?;
    let is_as_specified = signature.to_pem(LineEnding::LF).ok()?.as_bytes() == armored
        && signature.version() == SshSig::VERSION
        && signature.hash_alg() == HashAlg::Sha512
        && signature.reserved().is_empty()
        && signature.algorithm() != Algorithm::Rsa { hash: None };
    is_as_specified.then_some(signature)
}

/// The fingerprint of the key that a signature names, which proves nothing.
pub(crate) fn claimed_signer(armored: &[u8]) -> Option<String> {
    parse_signature(armored).map(|it| it.public_key().fingerprint(HashAlg::Sha256).to_string())
}
