//! The public keys that sign, and the check of a signature against them.

use ssh_key::public::KeyData;
use ssh_key::{Algorithm, HashAlg, LineEnding, PublicKey, SshSig};

use super::signer_lines::{SignerLine, find_signer};
use crate::error::{Error, Result};

/// Keeps a signature that was made for another purpose from passing for an archive's.
pub(super) const NAMESPACE: &str = "hfa";
const FEWEST_RSA_BITS: u32 = 2048;

/// A public key of a sort that may sign archives.
#[derive(Clone)]
pub(in crate::crypto) struct Signer(PublicKey);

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

    /// The line that trusts this key without conditions.
    pub(in crate::crypto) fn trusted(self) -> SignerLine {
        SignerLine::Trusted(self)
    }

    pub(super) fn key_data(&self) -> &KeyData {
        self.0.key_data()
    }
}

/// Only the one spelling is accepted, so that no byte of a signed archive can change unnoticed.
fn parse_signature(armored: &[u8]) -> Option<SshSig> {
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

/// Returns the fingerprint of the signer.
pub(in crate::crypto) fn check_signature(
    signers: &[SignerLine],
    statement: &[u8],
    armored: &[u8],
) -> Result<String> {
    let signature =
        parse_signature(armored).ok_or_else(|| Error::damaged("the signature is malformed"))?;
    let fingerprint = signature.public_key().fingerprint(HashAlg::Sha256).to_string();
    let signer = find_signer(signers, signature.public_key()).map_err(|why| {
        let error = Error::damaged(format!("is signed by {fingerprint}, which is not a signer"));
        match why {
            Some(why) => error.adding(why),
            None => error,
        }
    })?;
    match signer.0.verify(NAMESPACE, statement, &signature) {
        Ok(()) => Ok(fingerprint),
        Err(_) => Err(Error::damaged("was changed after it was signed: the signature fails")),
    }
}
