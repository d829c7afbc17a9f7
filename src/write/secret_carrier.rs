//! Passing on the secrets of a chain that has a passphrase (SPEC.md, "Base secrets").

use std::collections::HashSet;

use zeroize::Zeroizing;

use crate::crypto::{BaseSecrets, WrappedSecret};
use crate::dedup::base::Base;
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::format::summary::Summary;

/// How many secrets of earlier nights are carried although they are no bases. Reading all nights
/// then stretches the passphrase once for this many, and each night grows by at most 3 KiB.
const MOST_EARLIER: usize = 64;

/// The secrets that are known to the writer of an archive which only a passphrase opens.
pub(super) struct SecretCarrier {
    known: BaseSecrets,
    /// The earlier archives of the chain whose secrets the base has passed on.
    earlier: Vec<ArchiveId>,
    /// The secret in the age file of the chain's audience, which seals the others in a manifest.
    chain: Option<WrappedSecret>,
}

impl SecretCarrier {
    pub(super) fn new(
        own: &WrappedSecret,
        mut known: BaseSecrets,
        chain: Option<WrappedSecret>,
        base: &Base,
    ) -> Self {
        known.add(own);
        let mut passed_on = BaseSecrets::default();
        // An archive that starts a chain may have another passphrase, which must not open the old.
        if let Some(chain) = chain.as_ref().filter(|chain| chain.id() != own.id()) {
            passed_on = base.carried_secrets().clone();
            // A payload that does not open costs the readers only time.
            if let Some(payload) = chain.open_list(base.sealed_secrets()) {
                passed_on.decode(&payload);
            }
        }
        let earlier = passed_on.ids().collect();
        known.extend(passed_on);
        Self { known, earlier, chain }
    }

    /// The archives whose secrets are carried: the bases, and earlier nights until there are too many.
    fn wanted(&self, summary: &Summary) -> HashSet<ArchiveId> {
        let mut ids: HashSet<_> = summary.bases.iter().map(|base| base.id).collect();
        if self.earlier.iter().filter(|id| !ids.contains(id)).count() <= MOST_EARLIER {
            ids.extend(&self.earlier);
        }
        ids
    }

    /// Takes in the secrets that the writer of a volume knows, among which is the volume's own.
    pub(super) fn learn_from(&mut self, volume: &Self) {
        self.known.decode(&volume.known.encode(|_| true));
    }

    /// The payload for the archive, which will seal it. It is empty if there is nothing to carry.
    pub(super) fn for_archive(&self, summary: &Summary) -> Zeroizing<Vec<u8>> {
        let ids = self.wanted(summary);
        self.known.encode(|id| ids.contains(&id))
    }

    /// The sealed payload for the manifest, which has the archive's own secret too.
    pub(super) fn for_manifest(&self, summary: &Summary) -> Result<Option<Vec<u8>>> {
        let ids = self.wanted(summary);
        let payload = self.known.encode(|id| id == summary.id || ids.contains(&id));
        self.chain.as_ref().map(|chain| chain.seal_list(&payload)).transpose()
    }
}
