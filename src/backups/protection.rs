//! Telling without a key whether an earlier archive has the parity and the signature of a new one.

use super::{Backups, Night};
use crate::crypto::Keys;
use crate::dedup::trust::proved_by;
use crate::error::{ErrorKind, Result};
use crate::read::Archive;
use crate::write::options::WriteOptions;

impl Backups {
    /// Whether the archive of `night` has the parity and the signature that `options` give.
    pub(super) fn is_protected_as(&self, night: &Night, options: &WriteOptions) -> Result<bool> {
        let parity = options.parity_thousandths();
        let has_parity =
            |archive: Archive| Ok(archive.header().is_some_and(|header| header.parity >= parity));
        Ok((parity == 0 || self.passes(night, has_parity)?) && self.is_signed_as(night, options)?)
    }

    /// Whether the key of `options` has signed the archive of `night`, if they have one.
    pub(super) fn is_signed_as(&self, night: &Night, options: &WriteOptions) -> Result<bool> {
        let Some(key) = &options.signing_key else { return Ok(true) };
        self.passes(night, |mut archive| Ok(proved_by(&mut archive, key)?.is_some()))
    }

    /// Whether the archive of `night` passes `test`. One that may not be read is taken to, since a
    /// job whose key may only list and write must be able to build on it.
    fn passes(&self, night: &Night, test: impl FnOnce(Archive) -> Result<bool>) -> Result<bool> {
        let context = self.context.clone().keys(Keys::new());
        match context.open(&night.location, &mut ()).and_then(test) {
            Err(error) if error.kind() != ErrorKind::Cancelled => {
                Ok(error.kind() == ErrorKind::Read)
            }
            outcome => outcome,
        }
    }
}
