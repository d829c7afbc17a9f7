//! Whom an archive is encrypted to.

use std::fmt;
use std::sync::Arc;

use super::provider::{self, Recipient};
use super::{Keys, Secret, WrappedSecret};
use crate::error::{Error, Result};
use crate::format::inventory::Audience;
use crate::format::key::KeyRecord;
use crate::format::source::{Digest, digest_of};

/// Fewer than a reader's limit on stanzas, since age adds a decoy and a plugin may write several.
const MOST: usize = 100;

/// Public keys, any one of whose owners can open an archive, or else one passphrase.
///
/// [`Keys`](crate::Keys) has an example.
#[derive(Clone, Default)]
#[must_use]
pub struct Recipients {
    list: Vec<Arc<Recipient>>,
    /// For a passphrase: the keys that open what it has encrypted.
    passphrase: Option<Keys>,
}

impl Recipients {
    /// Nobody yet. Writing to nobody is an error.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whoever knows `passphrase`. It cannot be combined with keys.
    pub fn passphrase(passphrase: &str) -> Result<Self> {
        if passphrase.is_empty() {
            return Err(Error::invalid("the passphrase is empty"));
        }
        let list = vec![Arc::new(Recipient::passphrase(passphrase)?)];
        Ok(Self { list, passphrase: Some(Keys::new().passphrase(passphrase)) })
    }

    /// Adds age recipients or public SSH keys, one a line. Blank lines and `#` comments are left
    /// out. Post-quantum recipients cannot be combined with others, which would weaken them.
    pub fn keys(mut self, lines: &str) -> Result<Self> {
        self.list.extend(Recipient::parse_all(lines)?.into_iter().map(Arc::new));
        if self.list.len() > MOST {
            return Err(Error::invalid(format!("there are more than {MOST} recipients")));
        }
        Ok(self)
    }

    /// For a passphrase: the keys that open what it has encrypted, and nothing else.
    pub(crate) fn own_keys(&self) -> Option<&Keys> {
        self.passphrase.as_ref()
    }

    /// What a later run can know them by, once they have been given `secret`.
    pub(crate) fn audience(&self, secret: &WrappedSecret) -> Audience {
        match self.passphrase {
            // Anything quicker to test than the age file would help to guess the passphrase.
            Some(_) => Audience::Passphrase(secret.wrapped().to_vec()),
            None => Audience::Keys(self.digest()),
        }
    }

    /// Whether they are exactly this audience. An age file that is not valid opens for nobody.
    pub(crate) fn are(&self, audience: &Audience) -> bool {
        match (audience, &self.passphrase) {
            (Audience::Keys(digest), None) => *digest == self.digest(),
            _ => self.secret_of(audience).is_some(),
        }
    }

    /// The secret in the age file of this audience, if their passphrase opens it.
    pub(crate) fn secret_of(&self, audience: &Audience) -> Option<WrappedSecret> {
        let (Audience::Passphrase(age_file), Some(keys)) = (audience, &self.passphrase) else {
            return None;
        };
        KeyRecord::check_limits(age_file).and_then(|()| keys.unwrap(age_file)).ok()?
    }

    /// A hash of the public keys, whatever their order and their comments.
    fn digest(&self) -> Digest {
        let lines = self.list.iter().map(|recipient| format!("{}\n", recipient.public_key()));
        let lines = std::collections::BTreeSet::from_iter(lines);
        digest_of(blake3::hash(String::from_iter(lines).as_bytes()))
    }

    /// Says why one of them may be unable to open the archive.
    pub fn warning(&self) -> Option<&'static str> {
        self.list.iter().find_map(|recipient| recipient.warning())
    }

    /// The age file that holds `secret` for each of them.
    pub(super) fn wrap(&self, secret: &Secret) -> Result<Vec<u8>> {
        provider::wrap(&self.list, secret)
    }
}

impl fmt::Debug for Recipients {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Recipients").field("count", &self.list.len()).finish_non_exhaustive()
    }
}
