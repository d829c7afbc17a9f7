//! What a reader holds: identities, a passphrase, and the signers that it trusts.

use std::fmt;
use std::sync::{Arc, Mutex};

use zeroize::Zeroizing;

use super::base_secrets::BaseSecrets;
use super::key_text::check_file_name;
use super::passphrase::Passphrase;
use super::passphrase::PassphraseFile;
use super::prompt::{Passphrases, Prompt};
use super::provider::{self, IdentityFile, SignerLine};
use super::secret::WrappedSecret;
use super::signing::SigningKey;
use crate::base::cache::lock;
use crate::error::Result;

/// The keys that open an archive and its bases, and the signers that it must come from.
///
/// Clones share what has been unlocked, so a passphrase is asked for once. Adding an identity, a
/// passphrase or a prompt ends the sharing. Secrets are wiped when the last clone is dropped.
/// Without the feature `encryption`, every key is refused.
///
/// ```
/// # #[cfg(feature = "encryption")] {
/// use hfa::{Archive, ErrorKind, Identity, Keys, Pack, Recipients, Selection, WriteOptions};
///
/// let identity = Identity::generate()?;
/// let options = WriteOptions::new().encrypt(Recipients::new().keys(identity.recipient())?);
/// let mut bytes = Vec::new();
/// Pack::new().path("Cargo.toml").options(options).write_to(&mut bytes, &mut ())?;
///
/// let mut archive = Archive::from_source(bytes)?;
/// let refusal = archive.list(&Selection::new(), &mut (), |_| Ok(())).unwrap_err();
/// assert_eq!(refusal.kind(), ErrorKind::NoKey);
///
/// let mut archive = archive.keys(Keys::new().identities("my key", identity.secret())?)?;
/// assert_eq!(archive.list(&Selection::new(), &mut (), |_| Ok(()))?.entries(), 1);
/// # }
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Keys {
    identities: Vec<Arc<IdentityFile>>,
    passphrases: Passphrases,
    signers: Vec<SignerLine>,
    learnt: Arc<Learnt>,
}

/// What earlier archives have taught, since unwrapping may take a second or a person.
#[derive(Default)]
struct Learnt {
    secrets: Mutex<Vec<WrappedSecret>>,
    /// Those that a passphrase guards, together with the ones that archives have carried.
    base_secrets: Mutex<BaseSecrets>,
    /// The last passphrase that opened an archive. Whoever holds its lock may prompt and stretch.
    last_right: Mutex<Option<Passphrase>>,
}

impl Default for Keys {
    fn default() -> Self {
        let passphrases = Passphrases { given: Arc::default(), prompt: Arc::new(()) };
        Self { identities: Vec::new(), passphrases, signers: Vec::new(), learnt: Arc::default() }
    }
}

impl Keys {
    /// No keys. That is enough for an archive in the clear.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the content of an age identity file, which may itself have a passphrase, or of a
    /// private SSH key. Prompts and errors call it `name`.
    pub fn identities(mut self, name: &str, content: impl AsRef<[u8]>) -> Result<Self> {
        check_file_name(name.as_bytes())?;
        self.identities.push(Arc::new(IdentityFile::parse(name, content.as_ref())?));
        Ok(self.unshared())
    }

    /// Adds a passphrase of the archive, of a base, or of an identity that has one. It also opens
    /// what was locked with its accents in the other Unicode form, or with a space at its end.
    pub fn passphrase(mut self, passphrase: &str) -> Self {
        Arc::make_mut(&mut self.passphrases.given).push(Zeroizing::new(passphrase.into()));
        self.unshared()
    }

    /// Adds the passphrase of a file. If that looks like a comment, it adds the next line too.
    pub fn passphrase_file(self, file: &PassphraseFile) -> Self {
        self.passphrase(file.passphrase()).passphrase(&file.meant)
    }

    /// Whether `file` unlocks one of the identities. Such a passphrase is chosen to guard a key
    /// that is itself kept secret, and is not meant to encrypt an archive.
    pub fn has_identity_locked_with(&self, file: &PassphraseFile) -> bool {
        let given = Self::new().passphrase_file(file).passphrases.given;
        self.identities.iter().any(|identity| identity.is_locked_with(&given))
    }

    /// Sets who is asked when a passphrase is needed and none was set.
    pub fn prompt(mut self, prompt: impl Prompt + 'static) -> Self {
        self.passphrases.prompt = Arc::new(prompt);
        self.unshared()
    }

    /// So that what these keys unlock does not open for the ones that they were cloned from.
    fn unshared(self) -> Self {
        Self { learnt: Arc::default(), ..self }
    }

    /// Trusts these public SSH keys: one a line, as in a `.pub`, `authorized_keys` or
    /// `allowed_signers` file. An archive must then be signed by one of them, or it counts as
    /// damaged, and nothing is delivered that the signature does not prove.
    pub fn signers(mut self, lines: &str) -> Result<Self> {
        self.signers.extend(SignerLine::parse_all(lines)?);
        Ok(self)
    }

    /// The keys with which a writer reads back what it has just written.
    pub(crate) fn of_writer(secret: Option<&WrappedSecret>, key: Option<&SigningKey>) -> Self {
        let secrets = Mutex::new(secret.cloned().into_iter().collect());
        let signers = key.map(|key| key.signer().trusted()).into_iter().collect();
        Self { signers, learnt: Arc::new(Learnt { secrets, ..Learnt::default() }), ..Self::new() }
    }

    /// The keys for a base, whose bytes the signed archive proves by its own digests.
    pub(crate) fn without_signers(&self) -> Self {
        Self { signers: Vec::new(), ..self.clone() }
    }

    pub(crate) fn has_signers(&self) -> bool {
        !self.signers.is_empty()
    }

    /// Checks that one of the signers has signed `statement`, and returns that key's fingerprint.
    pub(crate) fn check_signature(&self, statement: &[u8], signature: &[u8]) -> Result<String> {
        provider::check_signature(&self.signers, statement, signature)
    }

    /// Takes the secrets that an archive carries. Only a passphrase may have opened that archive:
    /// anyone can write to a public key, and a wrong secret would make a sound base seem damaged.
    pub(crate) fn learn_base_secrets(&self, payload: &[u8]) {
        lock(&self.learnt.base_secrets).decode(payload);
    }

    /// The secrets that a passphrase has opened so far, and those that their archives carry.
    pub(crate) fn base_secrets(&self) -> BaseSecrets {
        lock(&self.learnt.base_secrets).clone()
    }

    /// Decrypts the age file of a key record. Nothing if there is nothing to try.
    pub(crate) fn unwrap(&self, wrapped: &[u8]) -> Result<Option<WrappedSecret>> {
        let Learnt { secrets, base_secrets, last_right } = &*self.learnt;
        if let Some(carried) = lock(base_secrets).get(wrapped) {
            return Ok(Some(carried));
        }
        let mut turn =
            provider::must_take_turns(wrapped, &self.identities).then(|| lock(last_right));
        if let Some(known) = lock(secrets).iter().find(|secret| secret.wrapped() == wrapped) {
            return Ok(Some(known.clone()));
        }

        let mut no_passphrase = None;
        let last_right = turn.as_deref_mut().unwrap_or(&mut no_passphrase);
        let secret = provider::unwrap(wrapped, &self.identities, &self.passphrases, last_right)?;
        let secret = secret.map(|secret| WrappedSecret::from_parts(secret, wrapped.to_vec()));
        if let Some(secret) = &secret {
            log::debug!("opened a key record");
            lock(base_secrets).add(secret);
            lock(secrets).push(secret.clone());
        }
        Ok(secret)
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Keys")
            .field("identities", &self.identities.len())
            .field("signers", &self.signers.len())
            .finish_non_exhaustive()
    }
}
