//! Streams back into bytes: the decoder's side of an LZ block.
//!
//! All streams are decoded in bulk first. Their sums then prove that the sequences take no more
//! literals than there are and fill the block exactly, so the copy loop checks one thing only:
//! that an offset stays inside the window. It copies fixed widths whatever the true length, and
//! reads the next long run, long length and offset whether it needs them or not. What is left to
//! mispredict is a long copy or a near one.
#![allow(unsafe_code)]

use std::hint::{cold_path, select_unpredictable};

use super::symbols::{
    FIRST_OFFSETS, LONG_LENGTH, LONG_RUN, MIN_MATCH, NEW_OFFSET, Stream, token_fields,
};
use super::{WINDOW_SLACK, unpack};
use crate::base::bits::{BitReader, Malformed};
use crate::base::buffer::Buffer;
use crate::base::cpu;

/// One copy. No copy starts at or after the end of what it is for, except the first two of a
/// run or match, so none reaches more than `2 * WIDE` past it.
const WIDE: usize = 16;
const _: () = assert!(4 * WIDE <= WINDOW_SLACK);

/// How many symbols the header of an LZ block announces.
#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub(crate) literals: usize,
    pub(crate) tokens: usize,
}

#[derive(Default)]
pub(crate) struct Replayer {
    literals: Buffer,
    tokens: Buffer,
    symbols: Buffer,
    runs: Buffer<u32>,
    lengths: Buffer<u32>,
    offsets: Buffer<u32>,
}

/// Streams whose sums have been checked against each other and the block's size.
struct Checked<'a> {
    /// With `WINDOW_SLACK` bytes more.
    literals: &'a [u8],
    tokens: &'a [u8],
    /// One value for each token that asks, and one more.
    runs: &'a [u32],
    lengths: &'a [u32],
    /// The current offset, then one for each token that asks. None is zero.
    offsets: &'a [u32],
    /// Literals after the last match.
    trailing: usize,
    size: usize,
}

impl Replayer {
    /// Rebuilds `window[start..start + size]`, and may spoil [`WINDOW_SLACK`] bytes after it.
    /// `decode` fills a slice with the next symbols of a stream.
    pub(crate) fn replay(
        &mut self,
        counts: Counts,
        decode: &mut dyn FnMut(Stream, &mut [u8]) -> Result<(), Malformed>,
        extra: &mut BitReader<'_>,
        window: &mut [u8],
        (start, size): (usize, usize),
    ) -> Result<(), Malformed> {
        let streams = cpu::dispatch(
            #[inline(always)]
            || self.check(counts, decode, extra, size),
        )?;
        cpu::dispatch(
            #[inline(always)]
            move || streams.copy(window, start),
        )
    }

    #[inline(always)]
    fn check(
        &mut self,
        counts: Counts,
        decode: &mut dyn FnMut(Stream, &mut [u8]) -> Result<(), Malformed>,
        extra: &mut BitReader<'_>,
        size: usize,
    ) -> Result<Checked<'_>, Malformed> {
        let literals = self.literals.scratch(counts.literals + WINDOW_SLACK);
        decode(Stream::Literals, &mut literals[..counts.literals])?;
        let tokens = self.tokens.scratch(counts.tokens.next_multiple_of(Tally::CHUNK));
        decode(Stream::Tokens, &mut tokens[..counts.tokens])?;
        tokens[counts.tokens..].fill(0);
        let tally = Tally::of(tokens);
        let symbols = self.symbols.scratch(counts.tokens.next_multiple_of(64));

        let runs = self.runs.scratch(tally.long_runs + 1);
        decode(Stream::Runs, &mut symbols[..tally.long_runs])?;
        let in_runs = tally.runs + unpack::excess(&symbols[..tally.long_runs], extra, runs);

        let lengths = self.lengths.scratch(tally.long_lengths + 1);
        decode(Stream::Lengths, &mut symbols[..tally.long_lengths])?;
        let in_matches = (MIN_MATCH * counts.tokens) as u64
            + tally.lengths
            + unpack::excess(&symbols[..tally.long_lengths], extra, lengths);

        let offsets = self.offsets.scratch(FIRST_OFFSETS.len() + tally.new_offsets);
        let symbols = &mut symbols[..tally.new_offsets.next_multiple_of(64)];
        decode(Stream::Offsets, &mut symbols[..tally.new_offsets])?;
        symbols[tally.new_offsets..].fill(u8::MAX);
        unpack::offsets(symbols, tally.new_offsets, extra, offsets);

        if in_runs > counts.literals as u64 || counts.literals as u64 + in_matches != size as u64 {
            return Err(Malformed("sequences do not add up to their block"));
        }
        Ok(Checked {
            literals,
            tokens: &tokens[..counts.tokens],
            runs,
            lengths,
            offsets: &offsets[FIRST_OFFSETS.len() - 1..],
            trailing: counts.literals - in_runs as usize,
            size,
        })
    }
}

/// Sums over a block's tokens.
#[derive(Default)]
struct Tally {
    runs: u64,
    lengths: u64,
    long_runs: usize,
    long_lengths: usize,
    new_offsets: usize,
}

impl Tally {
    /// One vector of tokens. Zeros pad the last and count for nothing.
    const CHUNK: usize = 32;

    #[inline(always)]
    fn of(tokens: &[u8]) -> Self {
        let mut tally = Self::default();
        // Sixteen fields of four bits cannot overflow a byte.
        for chunks in tokens.as_chunks::<{ Self::CHUNK }>().0.chunks(16) {
            let mut sums = [[0u8; Self::CHUNK]; 5];
            for chunk in chunks {
                for (index, &token) in chunk.iter().enumerate() {
                    let (run, length) = token_fields(token);
                    sums[0][index] += run;
                    sums[1][index] += length;
                    sums[2][index] += u8::from(run == LONG_RUN as u8);
                    sums[3][index] += u8::from(length == LONG_LENGTH as u8);
                    sums[4][index] += u8::from(token >= NEW_OFFSET);
                }
            }
            let total = |sums: &[u8; Self::CHUNK]| sums.iter().map(|&n| u32::from(n)).sum::<u32>();
            tally.runs += u64::from(total(&sums[0]));
            tally.lengths += u64::from(total(&sums[1]));
            tally.long_runs += total(&sums[2]) as usize;
            tally.long_lengths += total(&sums[3]) as usize;
            tally.new_offsets += total(&sums[4]) as usize;
        }
        tally
    }
}

impl Checked<'_> {
    #[inline(always)]
    fn copy(&self, window: &mut [u8], start: usize) -> Result<(), Malformed> {
        let base = window[..start + self.size + WINDOW_SLACK].as_mut_ptr();
        let (mut literal, mut long_run) = (self.literals.as_ptr(), self.runs.as_ptr());
        let (mut long_length, mut offset) = (self.lengths.as_ptr(), self.offsets.as_ptr());
        // SAFETY: `Replayer::check` counted the tokens that advance `long_run`, `long_length` and
        // `offset` and sized those slices to match. It also summed the runs and lengths that this
        // loop computes: runs stay within the literals, and runs, matches and trailing literals
        // make exactly `size`. Both `literals` and the window have slack for the wide copies. A
        // match starts inside the window by the check below, and before `out` as offsets are not 0.
        unsafe {
            let mut out = base.add(start);
            for &token in self.tokens {
                let (run, length) = token_fields(token);
                let (run, length) = (u32::from(run), u32::from(length));
                let (run_is_long, length_is_long) = (run == LONG_RUN, length == LONG_LENGTH);
                let run = (run + select_unpredictable(run_is_long, *long_run, 0)) as usize;
                long_run = long_run.add(run_is_long.into());
                let length = length + select_unpredictable(length_is_long, *long_length, 0);
                long_length = long_length.add(length_is_long.into());
                let length = length as usize + MIN_MATCH;
                offset = offset.add(usize::from(token >> 7));
                let distance = *offset as usize;

                copy_wide::<WIDE>(literal, out);
                if run > WIDE {
                    cold_path();
                    copy_far(literal.add(WIDE), out.add(WIDE), run - WIDE);
                }
                (literal, out) = (literal.add(run), out.add(run));

                if distance > out.addr() - base.addr() {
                    cold_path();
                    return Err(Malformed("a match starts before its window"));
                }
                let from = out.sub(distance);
                if distance >= 2 * WIDE {
                    copy_wide::<{ 2 * WIDE }>(from, out);
                    if length > 2 * WIDE {
                        cold_path();
                        copy_far(from.add(2 * WIDE), out.add(2 * WIDE), length - 2 * WIDE);
                    }
                } else {
                    cold_path();
                    copy_near(out, distance, length);
                }
                out = out.add(length);
            }
            std::ptr::copy_nonoverlapping(literal, out, self.trailing);
        }
        Ok(())
    }
}

/// Reads `N` bytes, then writes them.
#[inline(always)]
unsafe fn copy_wide<const N: usize>(from: *const u8, to: *mut u8) {
    // SAFETY: the caller has `N` bytes at both places.
    unsafe { to.cast::<[u8; N]>().write(from.cast::<[u8; N]>().read()) }
}

/// Copies `len` bytes and fewer than `4 * WIDE` more. `to` is not within `2 * WIDE` after `from`.
#[inline(always)]
unsafe fn copy_far(from: *const u8, to: *mut u8, len: usize) {
    let mut done = 0;
    while done < len {
        // SAFETY: the caller's slack covers what lies past `len`.
        unsafe {
            copy_wide::<{ 2 * WIDE }>(from.add(done), to.add(done));
            copy_wide::<{ 2 * WIDE }>(from.add(done + 2 * WIDE), to.add(done + 2 * WIDE));
        }
        done += 4 * WIDE;
    }
}

/// Copies a match whose source is less than one wide copy behind `to`, and up to `2 * WIDE` more.
#[inline(always)]
unsafe fn copy_near(to: *mut u8, distance: usize, len: usize) {
    // SAFETY: the caller has `distance` bytes before `to`, and `len` and the slack from it on.
    unsafe {
        let from = to.sub(distance);
        // Each copy yields as many good bytes as it is behind, which doubles the pattern.
        let (mut done, mut period) = (0, distance);
        loop {
            copy_wide::<{ 2 * WIDE }>(from, to.add(done));
            done += period;
            if done >= len {
                return;
            }
            if period >= WIDE {
                break;
            }
            period *= 2;
        }
        let pattern = from.cast::<[u8; 2 * WIDE]>().read();
        while done < len {
            to.add(done).cast::<[u8; 2 * WIDE]>().write(pattern);
            done += period;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::BitSource;
    use crate::lz::streams::Splitter;
    use crate::lz::symbols::Sequence;

    /// Random sequences, and the window that they make when copied byte by byte.
    fn sample(random: &mut fastrand::Rng) -> (Vec<Sequence>, Vec<u8>) {
        let mut window: Vec<u8> = (0..100).map(|_| random.u8(..)).collect();
        let mut sequences: Vec<Sequence> = Vec::new();
        for _ in 0..random.usize(..300) {
            let mut any = |bits: u32| random.u32(..1 << bits) >> random.u32(..bits);
            let (run, length) = (any(9), any(10) + 3);
            let mut offset = any(16) % window.len() as u32 + 1;
            if let Some(earlier) = sequences.iter().rev().nth(random.usize(..30)) {
                offset = earlier.offset;
            }
            window.extend((0..run).map(|_| random.u8(..)));
            (0..length).for_each(|_| window.push(window[window.len() - offset as usize]));
            sequences.push(Sequence { run, length, offset });
        }
        window.extend((0..random.usize(1..40)).map(|_| random.u8(..)));
        (sequences, window)
    }

    fn round_trip(
        sequences: &[Sequence],
        window: &[u8],
        size: usize,
    ) -> Result<Vec<u8>, Malformed> {
        let padded = [window, &[0; WINDOW_SLACK]].concat();
        let mut bytes = vec![0; Splitter::room(window.len())];
        let sizes = Splitter::default().split(&padded, (100, window.len()), sequences, &mut bytes);
        let (streams, extra) = sizes.slice(&bytes);
        let mut extra = BitReader { source: BitSource::new(extra), position: 0 };
        let mut out = window[..100].to_vec();
        out.resize(100 + size + WINDOW_SLACK, 0xaa);
        let counts = Counts { literals: streams[0].len(), tokens: streams[1].len() };
        let mut decode = |stream: Stream, out: &mut [u8]| {
            out.copy_from_slice(streams[stream as usize]);
            Ok(())
        };
        Replayer::default().replay(counts, &mut decode, &mut extra, &mut out, (100, size))?;
        assert_eq!(extra.position, sizes.extra_bits);
        Ok(out[..100 + size].to_vec())
    }

    #[test]
    fn wide_copies_match_byte_by_byte_copies() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..300 {
            let (sequences, window) = sample(&mut random);
            let replay = || round_trip(&sequences, &window, window.len() - 100).unwrap();
            assert!(replay() == window && cpu::on_baseline(replay) == window);
        }
    }

    #[test]
    fn sequences_that_leave_the_window_or_the_block_are_refused() {
        let window = [7; 110];
        let at = |offset| [Sequence { run: 2, length: 8, offset }];
        assert_eq!(round_trip(&at(102), &window, 10).unwrap(), window);
        let early = Malformed("a match starts before its window");
        assert_eq!(round_trip(&at(103), &window, 10), Err(early));
        for size in [9, 11] {
            let uneven = Malformed("sequences do not add up to their block");
            assert_eq!(round_trip(&at(1), &window, size), Err(uneven));
        }
    }
}
