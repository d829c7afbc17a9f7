//! From a chunk's hash to where it is stored, in bounded memory.

use std::collections::HashMap;

use crate::base::prehashed::DigestHashing;
use crate::format::source::Digest;
use crate::read::Address;

/// A little less than fills 105 MB of hash tables. It covers about 60 GB of data.
const MOST_CHUNKS: usize = 3_600_000;
/// Each grows by itself, so that growing never needs the whole table twice.
const SHARDS: usize = 16;

/// Where each chunk is stored. When it is full it keeps a sample, chosen by the hashes and so whatever their order.
pub(super) struct ChunkTable {
    shards: [HashMap<Digest, Address, DigestHashing>; SHARDS],
    len: usize,
    capacity: usize,
    /// Only hashes that start with this many zero bits are kept.
    sampling: u32,
}

impl Default for ChunkTable {
    fn default() -> Self {
        Self { shards: Default::default(), len: 0, capacity: MOST_CHUNKS, sampling: 0 }
    }
}

fn shard(digest: &Digest) -> usize {
    usize::from(digest[15]) % SHARDS
}

fn is_sampled(digest: &Digest, sampling: u32) -> bool {
    u128::from_be_bytes(*digest).leading_zeros() >= sampling
}

impl ChunkTable {
    /// One that keeps a sample once it has more than `capacity` chunks.
    #[cfg(test)]
    pub(super) fn holding(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub(super) fn get(&self, digest: &Digest) -> Option<Address> {
        self.shards[shard(digest)].get(digest).copied()
    }

    /// Whether it has every chunk that was inserted, and not a sample.
    pub(super) fn is_complete(&self) -> bool {
        self.sampling == 0
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        self.shards
            .iter()
            .map(|shard| (shard.capacity() * (size_of::<(Digest, Address)>() + 5)) as u64)
            .sum()
    }

    /// A later address takes the place of an earlier one.
    pub(super) fn insert(&mut self, digest: Digest, address: Address) {
        if is_sampled(&digest, self.sampling) {
            self.len += usize::from(self.shards[shard(&digest)].insert(digest, address).is_none());
        }
        while self.len > self.capacity {
            self.sampling += 1;
            for shard in &mut self.shards {
                shard.retain(|digest, _| is_sampled(digest, self.sampling));
                shard.shrink_to_fit();
            }
            self.len = self.shards.iter().map(HashMap::len).sum();
        }
    }

    /// The chunks of the segments that are `wanted`, by address.
    pub(super) fn sorted(&self, wanted: impl Fn(u32) -> bool) -> Vec<(&Address, &Digest)> {
        let all = self.shards.iter().flatten().map(|(digest, address)| (address, digest));
        let mut chunks = Vec::from_iter(all.filter(|(address, _)| wanted(address.segment)));
        chunks.sort_unstable();
        chunks
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::source::digest_of;

    #[test]
    fn a_full_table_keeps_the_same_sample_in_any_order() {
        let filled = |offsets: &mut dyn Iterator<Item = u32>| {
            let mut table = ChunkTable::holding(100);
            for offset in offsets {
                let digest = digest_of(blake3::hash(&offset.to_le_bytes()));
                table.insert(digest, Address { segment: 0, offset });
            }
            Vec::from_iter(table.sorted(|_| true).into_iter().map(|(address, _)| address.offset))
        };
        let kept = filled(&mut (0..5000));
        assert!((30..=100).contains(&kept.len()), "{}", kept.len());
        assert_eq!(kept, filled(&mut (0..5000).rev()));
    }
}
