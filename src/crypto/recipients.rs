//! Whom an archive is encrypted to.

use std::fmt;
use std::sync::Arc;

use super::Secret;
use super::provider::{self, Recipient};
use crate::error::{Error, Result};

/// Fewer than a reader's limit on stanzas, since age adds a decoy and a plugin may write several.
const MOST: usize = 100;

/// Public keys, any one of whose owners can open an archive, or else one passphrase.
///
/// [`Keys`](crate::Keys) has an example.
#[derive(Clone, Default)]
#[must_use]
pub struct Recipients(Vec<Arc<Recipient>>);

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
        Ok(Self(vec![Arc::new(Recipient::passphrase(passphrase)?)]))
    }

    /// Adds age recipients or public SSH keys, one a line. Blank lines and `#` comments are left
    /// out. Post-quantum recipients cannot be combined with others, which would weaken them.
    pub fn keys(mut self, lines: &str) -> Result<Self> {
        self.0.extend(Recipient::parse_all(lines)?.into_iter().map(Arc::new));
        if self.0.len() > MOST {
            return Err(Error::invalid(format!("there are more than {MOST} recipients")));
        }
        Ok(self)
    }

    /// The age file that holds `secret` for each of them.
    pub(super) fn wrap(&self, secret: &Secret) -> Result<Vec<u8>> {
        provider::wrap(&self.0, secret)
    }
}

impl fmt::Debug for Recipients {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Recipients").field("count", &self.0.len()).finish_non_exhaustive()
    }
}
