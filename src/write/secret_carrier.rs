//! Passing on the secrets of a chain that has a passphrase (SPEC.md, "Base secrets").

use std::collections::HashSet;

use zeroize::Zeroizing;

use crate::crypto::{BaseSecrets, WrappedSecret};
use crate::error::Result;
use crate::format::summary::Summary;

/// The secrets that are known to the writer of an archive which only a passphrase opens.
pub(super) struct SecretCarrier {
    known: BaseSecrets,
    /// The secret in the age file of the chain's audience, which seals the others in a manifest.
    chain: Option<WrappedSecret>,
}

impl SecretCarrier {
    /// `from_manifest` is the sealed payload of the base, if that is a manifest.
    pub(super) fn new(
        own: &WrappedSecret,
        mut known: BaseSecrets,
        chain: Option<WrappedSecret>,
        from_manifest: &[u8],
    ) -> Self {
        known.add(own);
        // A payload that does not open costs the readers only time.
        if let Some(payload) = chain.as_ref().and_then(|chain| chain.open_list(from_manifest)) {
            known.decode(&payload);
        }
        Self { known, chain }
    }

    /// The payload for the archive, which will seal it. It is empty if no base's secret is known.
    pub(super) fn for_archive(&self, summary: &Summary) -> Zeroizing<Vec<u8>> {
        let ids: HashSet<_> = summary.bases.iter().map(|base| base.id).collect();
        self.known.encode(|id| ids.contains(&id))
    }

    /// The sealed payload for the manifest, which has the archive's own secret too.
    pub(super) fn for_manifest(&self, summary: &Summary) -> Result<Option<Vec<u8>>> {
        let ids: HashSet<_> = summary.bases.iter().map(|base| base.id).collect();
        let payload = self.known.encode(|id| id == summary.id || ids.contains(&id));
        self.chain.as_ref().map(|chain| chain.seal_list(&payload)).transpose()
    }
}
