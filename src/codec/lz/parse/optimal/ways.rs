//! The cheapest known way to each position of a block: its cost and its last step.
//!
//! A match is offered at all its lengths. That is done on aligned groups of positions, with masks,
//! so that it compiles to a few vector operations and no load straddles two recent stores.

use super::prices::GROUP;

/// How a match came to be: its offset if it follows the cheapest way, or else the detour that it
/// follows.
#[derive(Clone, Copy, Default)]
pub(super) struct Source(pub(super) u32);

impl Source {
    pub(super) const DETOUR: u32 = 1 << 31;

    pub(super) fn detour(self) -> Option<usize> {
        self.0.checked_sub(Self::DETOUR).map(|index| index as usize)
    }
}

/// The ways to neighbouring positions.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Group {
    costs: [i32; GROUP],
    /// That of a match, or 0 for a literal.
    lengths: [i32; GROUP],
    sources: [u32; GROUP],
}

/// By position in the block.
#[derive(Default)]
pub(super) struct Ways(Vec<Group>);

impl Ways {
    /// Leaves only the start reached, of a block of `size` bytes and a group more.
    #[inline(always)]
    pub(super) fn reset(&mut self, size: usize) {
        const UNREACHED: Group =
            Group { costs: [i32::MAX / 2; _], lengths: [0; _], sources: [0; _] };
        self.0.clear();
        self.0.resize(size / GROUP + 2, UNREACHED);
        self.0[0].costs[0] = 0;
    }

    #[inline(always)]
    pub(super) fn cost(&self, index: usize) -> i32 {
        self.0[index / GROUP].costs[index % GROUP]
    }

    /// The length and the source of the last step to `index`.
    #[inline(always)]
    pub(super) fn step(&self, index: usize) -> (u32, Source) {
        let (group, lane) = (&self.0[index / GROUP], index % GROUP);
        (group.lengths[lane] as u32, Source(group.sources[lane]))
    }

    /// Takes this step to `index`, unless a cheaper one is known.
    #[inline(always)]
    pub(super) fn improve(&mut self, index: usize, cost: i32, length: usize, source: Source) {
        let (group, lane) = (&mut self.0[index / GROUP], index % GROUP);
        if cost <= group.costs[lane] {
            (group.costs[lane], group.lengths[lane], group.sources[lane]) =
                (cost, length as i32, source.0);
        }
    }

    /// Takes a match from `index` at each of these lengths for which `cost` and its price are
    /// cheaper than what is known. `prices` has a group of spares at each end.
    #[inline(always)]
    pub(super) fn improve_all(
        &mut self,
        index: usize,
        (cost, prices): (i32, &[i32]),
        (shortest, longest): (usize, usize),
        source: Source,
    ) {
        for number in (index + shortest) / GROUP..(index + longest) / GROUP + 1 {
            let prices: [i32; GROUP] =
                *prices[(number + 1) * GROUP - index..].first_chunk().expect("spare prices");
            let first = (number * GROUP) as i32 - index as i32;
            let mut group = self.0[number];
            for (lane, price) in prices.into_iter().enumerate() {
                let (length, cost) = (first + lane as i32, cost + price);
                let is_outside = (length - shortest as i32) | (longest as i32 - length);
                let wins = ((cost - group.costs[lane]) & !is_outside) >> 31;
                group.costs[lane] ^= (group.costs[lane] ^ cost) & wins;
                group.lengths[lane] ^= (group.lengths[lane] ^ length) & wins;
                group.sources[lane] ^= (group.sources[lane] ^ source.0) & wins as u32;
            }
            self.0[number] = group;
        }
    }
}
