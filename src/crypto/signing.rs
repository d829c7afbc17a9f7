//! The key that signs an archive.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::key_text::check_file_name;
use super::prompt::Prompt;
use super::provider::{PrivateKey, Signer};
use crate::error::Result;
use crate::os::bytes_of;

/// An SSH key to sign archives with: Ed25519, ECDSA, or RSA of at least 2,048 bits.
///
/// ```
/// # #[cfg(feature = "encryption")] {
/// # let folder = tempfile::tempdir()?;
/// # let path = &format!("{}/id_ed25519", folder.path().display());
/// # let key = ssh_key::PrivateKey::from(ssh_key::private::Ed25519Keypair::from_seed(&[1; 32]));
/// # std::fs::write(path, key.to_openssh(Default::default())?)?;
/// use hfa::{Archive, Keys, Pack, SigningKey, WriteOptions};
///
/// let key = SigningKey::open(path, &())?;
/// let options = WriteOptions::new().sign(key.clone());
/// let mut bytes = Vec::new();
/// Pack::new().path("Cargo.toml").options(options).write_to(&mut bytes, &mut ())?;
///
/// let trusted = Keys::new().signers(&key.public_key())?;
/// assert!(Archive::from_source(bytes)?.keys(trusted)?.verify(&mut ())?.is_ok());
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct SigningKey(Arc<PrivateKey>);

impl SigningKey {
    /// Reads a private key, and asks `prompt` for its passphrase if it has one.
    ///
    /// Given a public key, or the handle of a hardware token, it leaves the signing to
    /// `ssh-keygen`, which reaches `ssh-agent` and the token.
    pub fn open(path: impl AsRef<Path>, prompt: &dyn Prompt) -> Result<Self> {
        let path = path.as_ref();
        check_file_name(bytes_of(path))?;
        let key = PrivateKey::read(path, prompt).map_err(|it| it.at(bytes_of(&path)));
        key.map(Arc::new).map(Self)
    }

    /// The line that [`Keys::signers`](crate::Keys::signers) takes to trust this key.
    #[cfg_attr(not(feature = "encryption"), allow(unreachable_code, reason = "no key opens"))]
    pub fn public_key(&self) -> String {
        self.signer().line()
    }

    /// The armored signature of `statement`.
    pub(crate) fn sign(&self, statement: &[u8]) -> Result<Vec<u8>> {
        self.0.sign(statement)
    }

    pub(super) fn signer(&self) -> Signer {
        self.0.signer()
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SigningKey").finish_non_exhaustive()
    }
}
