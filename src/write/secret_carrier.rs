//! Passing on the secrets of a chain that has a passphrase (SPEC.md, "Base secrets").

use std::collections::HashSet;

use zeroize::Zeroizing;

use crate::crypto::{BaseSecrets, WrappedSecret};
use crate::dedup::base::Base;
use crate::error::Result;
use crate::format::source::ArchiveId;
use crate::format::summary::Summary;

/// How many secrets of the latest nights are carried although they are no bases. A reader who goes
/// from the newest night to the oldest then stretches the passphrase once, unless more nights than
/// this were removed in a row. Each night grows by at most 3 KiB.
const MOST_EARLIER: usize = 64;

/// The secrets that are known to the writer of an archive which only a passphrase opens.
pub(super) struct SecretCarrier {
    known: BaseSecrets,
    /// The earlier archives of the chain whose secrets the base has passed on, the newest first.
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
        let earlier = passed_on.ids();
        known.extend(passed_on);
        Self { known, earlier, chain }
    }

    /// The archives whose secrets are carried: the bases, and the latest others. They keep their
    /// order, by which the next night knows the latest.
    fn wanted(&self, summary: &Summary) -> Vec<ArchiveId> {
        let bases = summary.bases.iter().map(|base| base.id);
        let (is_base, mut others) = (HashSet::<_>::from_iter(bases.clone()), 0);
        let earlier = self.earlier.iter().copied().filter(|id| {
            others += usize::from(!is_base.contains(id));
            is_base.contains(id) || others <= MOST_EARLIER
        });
        let mut seen = HashSet::new();
        earlier.chain(bases).filter(|id| seen.insert(*id)).collect()
    }

    /// Takes in the secrets that the writer of a volume knows, among which is the volume's own.
    pub(super) fn learn_from(&mut self, volume: &Self) {
        self.known.decode(&volume.known.encode(&volume.known.ids()));
    }

    /// The payload for the archive, which will seal it. It is empty if there is nothing to carry.
    pub(super) fn for_archive(&self, summary: &Summary) -> Zeroizing<Vec<u8>> {
        self.known.encode(&self.wanted(summary))
    }

    /// The sealed payload for the manifest, which has the archive's own secret too.
    pub(super) fn for_manifest(&self, summary: &Summary) -> Result<Option<Vec<u8>>> {
        let payload = self.known.encode(&[vec![summary.id], self.wanted(summary)].concat());
        self.chain.as_ref().map(|chain| chain.seal_list(&payload)).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::summary::BaseInfo;

    #[test]
    fn the_bases_and_the_latest_other_nights_are_carried() {
        let id = |night: u128| ArchiveId(night.to_le_bytes());
        let bases = vec![BaseInfo { id: id(0), name: Vec::new() }];
        let (summary, mut carried) = (Summary { bases, ..Summary::default() }, Vec::new());
        for night in 1..200 {
            let earlier = [vec![id(night - 1)], carried].concat();
            let carrier = SecretCarrier { known: BaseSecrets::default(), earlier, chain: None };
            carried = carrier.wanted(&summary);
            let latest = (1..night).rev().take(MOST_EARLIER);
            assert_eq!(carried, Vec::from_iter(latest.chain([0]).map(id)));
        }
    }
}
