//! Reversible transforms that make a block easier to compress (SPEC.md, "Filters").

mod calls;
mod delta;

use crate::base::bits::Malformed;
use crate::base::cpu;

/// In format 2 this refusal means "newer".
pub(crate) const UNKNOWN_FILTER: &str = "a block has an unknown filter";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Filter {
    /// x86 call targets, from relative to absolute.
    Calls,
    /// Each byte less the one this many before it, 1 to 8.
    Delta(u8),
}

impl Filter {
    pub(crate) fn from_code(code: usize) -> Result<Self, Malformed> {
        match code {
            0 => Ok(Self::Calls),
            1..=8 => Ok(Self::Delta(code as u8)),
            _ => Err(Malformed(UNKNOWN_FILTER)),
        }
    }

    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Calls => 0,
            Self::Delta(stride) => stride,
        }
    }

    /// The filter that a sample of `block` speaks for, if any.
    pub(crate) fn probe(block: &[u8]) -> Option<Self> {
        /// A smaller block cannot repay the probe.
        const SMALLEST: usize = 8 << 10;
        if block.len() < SMALLEST {
            return None;
        }
        cpu::dispatch(
            #[inline(always)]
            || {
                if calls::pays(block) {
                    Some(Self::Calls)
                } else {
                    delta::best_stride(block).map(Self::Delta)
                }
            },
        )
    }

    /// Whether a filtered block that ends in `bytes` could end there and leave the rest to another,
    /// both with this filter.
    pub(crate) fn can_end(self, bytes: &[u8]) -> bool {
        self == Self::Calls && calls::is_between_calls(bytes)
    }

    /// Whether a block has enough of what may be x86 calls for that filter to be worth a trial.
    pub(crate) fn has_calls(block: &[u8]) -> bool {
        calls::are_common(block)
    }

    /// `position` is where the block starts in its file's data.
    pub(crate) fn apply(self, block: &mut [u8], position: usize) {
        cpu::dispatch(
            #[inline(always)]
            move || match self {
                Self::Calls => calls::convert(block, position, u32::wrapping_add),
                Self::Delta(stride) => delta::subtract(block, stride.into()),
            },
        );
    }

    pub(crate) fn undo(self, block: &mut [u8], position: usize) {
        cpu::dispatch(
            #[inline(always)]
            move || match self {
                Self::Calls => calls::convert(block, position, u32::wrapping_sub),
                Self::Delta(stride) => delta::accumulate(block, stride.into()),
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::samples;

    fn apply_plainly(filter: Filter, block: &[u8], position: usize) -> Vec<u8> {
        let mut out = block.to_vec();
        let mut at = 0;
        while at < block.len() {
            match filter {
                Filter::Delta(stride) if at >= stride.into() => {
                    out[at] = block[at].wrapping_sub(block[at - usize::from(stride)]);
                }
                Filter::Calls if block[at] == 0xe8 && at + 5 <= block.len() => {
                    let operand = i32::from_le_bytes(block[at + 1..at + 5].try_into().unwrap());
                    if (-1 << 24..1 << 24).contains(&operand) {
                        let target = (operand + (position + at) as i32) << 7 >> 7;
                        out[at + 1..at + 5].copy_from_slice(&target.to_le_bytes());
                    }
                    at += 4;
                }
                _ => {}
            }
            at += 1;
        }
        out
    }

    #[test]
    fn filters_match_their_definition_and_come_undone() {
        let mut random = fastrand::Rng::with_seed(10);
        for len in (0..300).chain([5000, 70_001]) {
            let block: Vec<u8> =
                (0..len).map(|_| [0xe8, 0, 0xff, random.u8(..)][random.usize(..4)]).collect();
            for filter in (0..=8).map(|code| Filter::from_code(code).unwrap()) {
                let (mut work, position) = (block.clone(), random.usize(..1 << 26));
                filter.apply(&mut work, position);
                assert_eq!(work, apply_plainly(filter, &block, position), "{filter:?}");
                filter.undo(&mut work, position);
                assert_eq!(work, block, "{filter:?}");
            }
        }
    }

    #[test]
    fn the_probe_knows_code_and_samples_from_other_data() {
        let random = &mut fastrand::Rng::with_seed(11);
        assert_eq!(Filter::probe(&samples::calls(random, 50_000)), Some(Filter::Calls));
        for channels in [1, 2, 3, 4] {
            let block = samples::drifting(random, 50_000, channels.into());
            assert_eq!(Filter::probe(&block), Some(Filter::Delta(channels)));
        }
        assert_eq!(Filter::probe(&b"plain words, over and over. ".repeat(2000)), None);
        assert_eq!(Filter::probe(&(0..50_000).map(|_| random.u8(..)).collect::<Vec<_>>()), None);
    }
}
