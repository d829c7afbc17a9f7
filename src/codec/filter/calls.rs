//! The x86 call filter.
//!
//! A call holds the distance to its target, so calls to one function all differ. Adding each
//! call's own position makes them equal, and matchable.

use std::hint::select_unpredictable;

use crate::base::simd;

const CALL: u8 = 0xe8;
const INSTRUCTION: usize = 5;
const CHUNK: usize = 64;
/// The probe looks at one chunk in this many.
const SAMPLE_EVERY: usize = 16;

/// Whether an operand fits 25 signed bits, as the calls within one program do.
#[inline(always)]
fn is_near(operand: u32) -> bool {
    operand.wrapping_add(1 << 24) < 1 << 25
}

#[inline(always)]
fn operand_at(block: &[u8], call: usize) -> u32 {
    u32::from_le_bytes(block[call + 1..call + INSTRUCTION].try_into().expect("four bytes"))
}

/// Whether a sample has a call in every 300 bytes. Unlinked calls (to 0) are equal as they are,
/// and small numbers after an E8 are mostly tables.
#[inline(always)]
pub(super) fn pays(block: &[u8]) -> bool {
    let chunks = block[..block.len() - INSTRUCTION].as_chunks::<CHUNK>().0;
    let (mut calls, mut others) = (0, 0);
    for (index, chunk) in chunks.iter().enumerate().step_by(SAMPLE_EVERY) {
        let mut found = simd::find_mask(chunk, CALL);
        while found != 0 {
            let operand = operand_at(block, index * CHUNK + found.trailing_zeros() as usize);
            let is_call = is_near(operand) && (operand as i32).unsigned_abs() >= 256;
            calls += usize::from(is_call);
            others += usize::from(!is_call);
            found &= found - 1;
        }
    }
    calls > others && calls * 300 * SAMPLE_EVERY >= block.len()
}

/// Whether all of a block has a near, linked call in every 1,000 bytes.
pub(super) fn are_common(block: &[u8]) -> bool {
    let is_call = |bytes: &&[u8]| {
        let operand = operand_at(bytes, 0);
        bytes[0] == CALL && is_near(operand) && operand != 0
    };
    block.windows(INSTRUCTION).filter(is_call).count() * 1000 > block.len()
}

/// Whether no call that begins in `bytes` can reach beyond them.
pub(super) fn is_between_calls(bytes: &[u8]) -> bool {
    !bytes[bytes.len().saturating_sub(INSTRUCTION - 1)..].contains(&CALL)
}

/// Replaces each near operand by `combine` of it and its position, cut to 25 signed bits.
///
/// The four bytes after an E8 are never looked at for another, near or not. So both directions
/// see the same calls.
#[inline(always)]
pub(super) fn convert(block: &mut [u8], position: usize, combine: impl Fn(u32, u32) -> u32) {
    /// Calls are listed for this many bytes, then converted: one loop each, with few mispredictions.
    const BATCH: usize = 4096;
    let starts = block.len().saturating_sub(INSTRUCTION - 1);
    let mut found = [0u16; BATCH + CHUNK];
    let mut next = 0;
    for base in (0..starts).step_by(BATCH) {
        let count = list_calls(&block[base..starts.min(base + BATCH)], &mut found);
        for call in found[..count].iter().map(|&call| base + usize::from(call)) {
            if call >= next {
                let operand = operand_at(block, call);
                let moved = (combine(operand, (position + call) as u32) as i32) << 7 >> 7;
                let operand = select_unpredictable(is_near(operand), moved as u32, operand);
                block[call + 1..call + INSTRUCTION].copy_from_slice(&operand.to_le_bytes());
                next = call + INSTRUCTION;
            }
        }
    }
}

#[inline(always)]
fn list_calls(bytes: &[u8], found: &mut [u16]) -> usize {
    let (chunks, rest) = bytes.as_chunks::<CHUNK>();
    let mut count = 0;
    for (start, chunk) in (0..).step_by(CHUNK).zip(chunks) {
        let mut mask = simd::find_mask(chunk, CALL);
        let (mut at, end) = (count, count + mask.count_ones() as usize);
        // Four slots are written whether or not there are that many calls.
        loop {
            for slot in &mut found[at..at + 4] {
                *slot = start + mask.trailing_zeros() as u16;
                mask &= mask.wrapping_sub(1);
            }
            at += 4;
            if mask == 0 {
                break;
            }
        }
        count = end;
    }
    for (index, &byte) in rest.iter().enumerate() {
        found[count] = (chunks.len() * CHUNK + index) as u16;
        count += usize::from(byte == CALL);
    }
    count
}
