//! How much of each archive of a chain its newest archive still uses.

use std::collections::HashMap;

use super::base::Base;
use crate::format::source::ArchiveId;

/// One of the archives of a [`Base`], and how much of it the newest of them uses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ArchiveUsage {
    /// Its id.
    pub id: ArchiveId,
    /// The name of its file, without the folder. Empty if that is not known.
    pub name: Vec<u8>,
    /// The size of its file. A manifest of release 1.1 does not record that.
    pub size: Option<u64>,
    /// About how many bytes of that file hold content that the newest archive has. Listings,
    /// hashes and parity never count.
    pub used: u64,
}

/// Sums over some segments of one archive.
#[derive(Clone, Copy, Default)]
struct Totals {
    /// The compressed bytes in use, in the segments whose compressed sizes are recorded.
    used: u64,
    /// The decoded bytes of the other segments, and how many of those are in use.
    unrecorded: u64,
    unrecorded_used: u64,
}

impl Base {
    /// The archives that a new one may draw on: the oldest first, and the base itself last.
    pub fn archives(&self) -> Vec<ArchiveUsage> {
        let loaded = &self.loaded;
        let mut totals = HashMap::<Option<ArchiveId>, Totals>::new();
        let used_bytes = loaded.files.used_bytes(loaded.segments.len());
        for (segment, used) in loaded.segments.iter().zip(used_bytes) {
            let (totals, size) = (totals.entry(segment.base).or_default(), segment.size.into());
            match loaded.packed_size(segment) {
                Some(packed) => totals.used += share(packed.into(), used.min(size), size),
                None => {
                    totals.unrecorded += size;
                    totals.unrecorded_used += used.min(size);
                }
            }
        }
        let usages = self.usable().iter().map(|link| {
            let totals = totals.get(&Some(link.info.id)).copied().unwrap_or_default();
            // Segments without a recorded size are taken to fill the file, and to compress alike.
            let packed = link.size.map_or(totals.unrecorded, |size| size.min(totals.unrecorded));
            let used = totals.used + share(packed, totals.unrecorded_used, totals.unrecorded);
            ArchiveUsage {
                id: link.info.id,
                name: link.info.name.clone(),
                size: link.size,
                used: used.min(link.size.unwrap_or(u64::MAX)),
            }
        });
        usages.collect()
    }
}

/// So much of `amount` as `part` is of `whole`.
fn share(amount: u64, part: u64, whole: u64) -> u64 {
    (u128::from(amount) * u128::from(part) / u128::from(whole.max(1))) as u64
}
