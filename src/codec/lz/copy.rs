//! Replaying sequences, a batch at a time.
//!
//! A first pass merges the tokens with their long runs, long lengths and offsets, and works out
//! where every match comes from. Its totals prove that the batch stays inside the literals, the
//! block and the window, so the second pass only copies: fixed widths whatever the true length,
//! with the sources of later matches already on their way into the cache.
#![allow(unsafe_code)]

use std::hint::{cold_path, select_unpredictable};

use super::WINDOW_SLACK;
use super::batch::{AHEAD, BATCH, Batch, MATCH_COPY, Progress, Values};
use super::symbols::{LONG_LENGTH, LONG_RUN, MIN_MATCH, NEW_OFFSET, token_fields};
use crate::base::bits::Malformed;
use crate::base::simd;

/// What is copied for every run before its length is looked at.
const RUN_COPY: usize = 16;
const _: () = assert!(2 * MATCH_COPY <= WINDOW_SLACK);

impl Batch {
    /// Rebuilds `window[start..start + size]`, and may spoil [`WINDOW_SLACK`] bytes after it.
    /// `literals` has as many bytes of slack. `size` is at most 2^18.
    #[inline(always)]
    pub(super) fn replay(
        &mut self,
        (literals, tokens, mut values): (&[u8], &[u8], Values<'_>),
        window: &mut [u8],
        (start, size): (usize, usize),
    ) -> Result<(), Malformed> {
        const UNEVEN: Malformed = Malformed("sequences do not add up to their block");
        let literal_count = literals.len().checked_sub(WINDOW_SLACK).expect("slack");
        let window = &mut window[..start + size + WINDOW_SLACK];
        let mut done = Progress::default();
        for tokens in tokens.chunks(BATCH) {
            let next = self.expand(tokens, &mut values, done);
            if next.literals as usize > literal_count || next.bytes as usize > size {
                return Err(UNEVEN);
            }
            if next.earliest.unsigned_abs() as usize > start {
                return Err(Malformed("a match starts before its window"));
            }
            // SAFETY: `expand` summed the very runs and lengths that are copied, and found the
            // earliest of the sources. All three were just checked, and both slices have slack.
            unsafe {
                self.copy(tokens.len(), literals.as_ptr(), window.as_mut_ptr().add(start), done)
            };
            done = next;
        }
        let trailing = &literals[done.literals as usize..literal_count];
        let rest = &mut window[start + done.bytes as usize..start + size];
        if trailing.len() != rest.len() {
            return Err(UNEVEN);
        }
        rest.copy_from_slice(trailing);
        Ok(())
    }

    /// Fills the batch with the sequences of `tokens`, which come after `done`.
    #[inline(always)]
    fn expand(&mut self, tokens: &[u8], values: &mut Values<'_>, mut done: Progress) -> Progress {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = super::avx2::Avx2::detect() {
            return avx2.expand(tokens, values, done, self);
        }
        let take = |values: &mut &[u32], field: u8, long: u32| {
            let is_long = u32::from(field) == long;
            let excess = select_unpredictable(is_long, values[0], 0);
            *values = &values[usize::from(is_long)..];
            u32::from(field) + excess
        };
        for (index, &token) in tokens.iter().enumerate().take(BATCH) {
            let (run, length) = token_fields(token);
            let run = take(&mut values.runs, run, LONG_RUN);
            let length = take(&mut values.lengths, length, LONG_LENGTH) + MIN_MATCH as u32;
            values.offsets = &values.offsets[usize::from(token >= NEW_OFFSET)..];
            let offset = values.offsets[0];
            let source = (done.bytes + run) as i32 - offset as i32;
            (self.runs[index], self.lengths[index]) = (run, length);
            (self.limits[index], self.sources[index]) = (offset.min(MATCH_COPY as u32), source);
            done.literals += run;
            done.bytes += run + length;
            done.earliest = done.earliest.min(source);
        }
        done
    }

    /// # Safety
    /// The first `count` sequences, which come after `done`, stay within the literals, the block
    /// and the window before it. [`WINDOW_SLACK`] bytes follow both the literals and the block.
    #[inline(always)]
    unsafe fn copy(&self, count: usize, literals: *const u8, block: *mut u8, done: Progress) {
        // SAFETY: the caller says so. No copy reaches more than the slack past its run or match.
        unsafe {
            let mut literal = literals.add(done.literals as usize);
            let mut out = block.add(done.bytes as usize);
            for index in 0..count.min(BATCH) {
                simd::prefetch_address(block.wrapping_offset(self.sources[index + AHEAD] as isize));
                let (run, length) = (self.runs[index] as usize, self.lengths[index] as usize);
                copy_wide::<RUN_COPY>(literal, out);
                if run > RUN_COPY {
                    cold_path();
                    copy_far(literal.add(RUN_COPY), out.add(RUN_COPY), run - RUN_COPY);
                }
                (literal, out) = (literal.add(run), out.add(run));

                let from = block.offset(self.sources[index] as isize);
                copy_wide::<MATCH_COPY>(from, out);
                if length as u32 > self.limits[index] {
                    cold_path();
                    match self.limits[index] as usize {
                        MATCH_COPY => {
                            copy_far(
                                from.add(MATCH_COPY),
                                out.add(MATCH_COPY),
                                length - MATCH_COPY,
                            );
                        }
                        offset => copy_near(out, offset, length),
                    }
                }
                out = out.add(length);
            }
        }
    }
}

/// Reads `N` bytes, then writes them.
#[inline(always)]
unsafe fn copy_wide<const N: usize>(from: *const u8, to: *mut u8) {
    // SAFETY: the caller has `N` bytes at both places.
    unsafe { to.cast::<[u8; N]>().write(from.cast::<[u8; N]>().read()) }
}

/// Copies `len` bytes and fewer than 64 more. `to` is not within 32 bytes after `from`.
#[inline(always)]
unsafe fn copy_far(from: *const u8, to: *mut u8, len: usize) {
    let mut done = 0;
    while done < len {
        // SAFETY: the caller's slack covers what lies past `len`.
        unsafe {
            copy_wide::<32>(from.add(done), to.add(done));
            copy_wide::<32>(from.add(done + 32), to.add(done + 32));
        }
        done += 64;
    }
}

/// Copies a match whose `offset` is from 1 to 31, and fewer than 64 bytes more.
#[inline(always)]
unsafe fn copy_near(to: *mut u8, offset: usize, len: usize) {
    // SAFETY: the caller has `offset` bytes before `to`, and `len` and the slack from it on.
    unsafe {
        let from = to.sub(offset);
        #[cfg(target_arch = "x86_64")]
        if offset <= 16
            && let Some(avx2) = super::avx2::Avx2::detect()
        {
            let (pattern, period) = avx2.repeat(from.cast::<[u8; 16]>().read(), offset);
            return fill(to, pattern, period, len);
        }
        // Each copy yields as many good bytes as it is behind, which doubles the pattern.
        let (mut done, mut period) = (0, offset);
        while period < 16 && done < len {
            copy_wide::<16>(from, to.add(done));
            (done, period) = (done + period, period * 2);
        }
        fill(to.add(done), from.cast::<[u8; 32]>().read(), period, len.saturating_sub(done));
    }
}

/// Fills `len` bytes, and fewer than 32 more, with the first `period` bytes of `pattern`.
#[inline(always)]
unsafe fn fill(to: *mut u8, pattern: [u8; 32], period: usize, len: usize) {
    let mut done = 0;
    while done < len {
        // SAFETY: the caller's slack covers what lies past `len`.
        unsafe { to.add(done).cast::<[u8; 32]>().write(pattern) };
        done += period;
    }
}
