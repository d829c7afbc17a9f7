//! Making a key pair.

use std::fmt;

use zeroize::Zeroizing;

use super::provider;
use crate::error::Result;

/// A new post-quantum age identity, with the recipient that belongs to it.
///
/// [`Keys`](crate::Keys) has an example.
pub struct Identity {
    secret: Zeroizing<String>,
    recipient: String,
}

impl Identity {
    /// Draws one from the system's random generator.
    pub fn generate() -> Result<Self> {
        provider::generate().map(|(secret, recipient)| Self { secret, recipient })
    }

    /// The line that opens archives. Keep it secret, and keep it safe.
    pub fn secret(&self) -> &str {
        &self.secret
    }

    /// The line to encrypt to, which need not be secret.
    pub fn recipient(&self) -> &str {
        &self.recipient
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Identity").field("recipient", &self.recipient).finish_non_exhaustive()
    }
}
