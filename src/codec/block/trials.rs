//! Choosing filters by trying them.
//!
//! Byte counts suggest where in a file a delta filter might pay, down to a table of a kilobyte.
//! Counts know nothing of matches, so each suggestion is then parsed both ways by a quick parser.
//! A trial sees nothing but the span itself, so that copies of it are filtered alike and still
//! match one another.

use std::ops::Range;

use super::header::MAX_BLOCK;
use super::plans::Span;
use crate::base::cpu;
use crate::codec::filter::Filter;
use crate::codec::huffman::estimate::Estimate;
use crate::codec::huffman::histogram;
use crate::codec::lz::WINDOW_SLACK;
use crate::codec::lz::parse::Parser;
use crate::codec::lz::parse::optimal::Counts;
use crate::codec::lz::symbols::Sequence;

/// Filters change at multiples of this.
const CELL: usize = 512;
/// No filter, and the delta filter with each stride.
const STRIDES: usize = 9;
/// What a change of filter is taken to cost: a block, and codes for it.
const CHANGE_BITS: f32 = 200.0;
/// Differences must cost less than this share of the bytes, which may have matches further away.
const DELTA_SHARE: f32 = 0.9;
/// The quickest level that looks for short matches and recent offsets.
const TRIAL_LEVEL: u8 = 5;

/// The working memory of trials.
pub(super) struct Trials {
    parser: Parser,
    copy: Vec<u8>,
    sequences: Vec<Sequence>,
}

impl Trials {
    pub(super) fn new() -> Self {
        Self { parser: Parser::new(TRIAL_LEVEL), copy: Vec::new(), sequences: Vec::new() }
    }

    /// Cuts the files in `window` into spans of at most a block, and applies the filter of each.
    pub(super) fn filter(&mut self, window: &mut [u8], sizes: &[usize]) -> Vec<Span> {
        let (mut spans, mut start) = (Vec::new(), 0);
        for (file, &size) in sizes.iter().enumerate() {
            let data = &mut window[start..start + size];
            for (range, filter) in self.choose(data) {
                if let Some(filter) = filter {
                    filter.apply(&mut data[range.clone()], range.start);
                }
                let ends_file = range.end == size;
                let range = start + range.start..start + range.end;
                spans.push(Span { file, range, ends_file, filter });
            }
            start += size;
        }
        spans
    }

    /// The spans of one file, and their filters.
    fn choose(&mut self, data: &[u8]) -> Vec<(Range<usize>, Option<Filter>)> {
        let strides = cpu::dispatch(
            #[inline(always)]
            || suggest_strides(data),
        );
        let (mut spans, mut start, mut chosen_to) = (Vec::new(), 0, 0);
        for cells in strides.chunk_by(|a, b| a == b) {
            let end = data.len().min(start + cells.len() * CELL);
            let filter = Filter::Delta(cells[0]);
            for range in blocks(start..end).filter(|_| cells[0] != 0) {
                if self.pays(filter, &data[range.clone()], range.start) {
                    self.try_calls(data, chosen_to..range.start, &mut spans);
                    chosen_to = range.end;
                    spans.push((range, Some(filter)));
                }
            }
            start = end;
        }
        self.try_calls(data, chosen_to..data.len(), &mut spans);
        spans
    }

    fn try_calls(
        &mut self,
        data: &[u8],
        range: Range<usize>,
        spans: &mut Vec<(Range<usize>, Option<Filter>)>,
    ) {
        for range in blocks(range) {
            let content = &data[range.clone()];
            let pays = Filter::has_calls(content) && self.pays(Filter::Calls, content, range.start);
            spans.push((range, pays.then_some(Filter::Calls)));
        }
    }

    fn pays(&mut self, filter: Filter, content: &[u8], position: usize) -> bool {
        self.copy.clear();
        self.copy.extend(content);
        self.copy.extend([0; WINDOW_SLACK]);
        let plain_bits = self.bits_of_copy();
        filter.apply(&mut self.copy[..content.len()], position);
        let share = if filter == Filter::Calls { 1.0 } else { DELTA_SHARE };
        self.bits_of_copy() + CHANGE_BITS < share * plain_bits
    }

    /// About what the copy would take as a block, with matches or without.
    fn bits_of_copy(&mut self) -> f32 {
        let content = &self.copy[..self.copy.len() - WINDOW_SLACK];
        self.parser.reset(content.len());
        self.parser.parse(&self.copy, (0, content.len()), &mut self.sequences);
        let counts = Counts::of(content, &self.sequences);
        let coded: f32 = counts.streams.iter().map(|stream| Estimate::of(stream).bits()).sum();
        (coded + counts.extra_bits as f32).min(Estimate::of(&histogram::histogram(content)).bits())
    }
}

/// `range` in even parts of at most a block, each but the last of whole cells.
fn blocks(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let count = range.len().div_ceil(MAX_BLOCK).max(1);
    let size = range.len().div_ceil(count).max(1).next_multiple_of(CELL);
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

/// The stride for each cell of `data`, or 0, that makes byte counts and changes cheapest in all.
#[inline(always)]
fn suggest_strides(data: &[u8]) -> Vec<u8> {
    // The least cost so far that ends in each stride, and for each cell the stride before it.
    let mut totals = [CHANGE_BITS; STRIDES];
    totals[0] = 0.0;
    let cheapest = |totals: &[f32; STRIDES]| {
        (0..STRIDES).min_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap_or(0)
    };
    let mut befores: Vec<[u8; STRIDES]> = Vec::new();
    for start in (0..data.len()).step_by(CELL) {
        let best = cheapest(&totals);
        let least = totals[best];
        let mut before = [0; STRIDES];
        for (stride, bits) in cell_bits(data, start).into_iter().enumerate() {
            let stays = totals[stride] - least <= CHANGE_BITS;
            before[stride] = if stays { stride } else { best } as u8;
            totals[stride] = (totals[stride] - least).min(CHANGE_BITS) + bits;
        }
        befores.push(before);
    }
    let mut stride = cheapest(&totals) as u8;
    let mut strides = vec![0; befores.len()];
    for (chosen, before) in strides.iter_mut().zip(&befores).rev() {
        *chosen = stride;
        stride = before[usize::from(stride)];
    }
    strides
}

/// What the bytes of the cell at `start` cost with each stride.
#[inline(always)]
fn cell_bits(data: &[u8], start: usize) -> [f32; STRIDES] {
    let bytes = start.checked_sub(STRIDES).and_then(|from| data[from..].first_chunk());
    let Some(bytes): Option<&[u8; STRIDES + CELL]> = bytes else { return [0.0; STRIDES] };
    // Text has no control bytes below the tab, and never gains.
    if !bytes.iter().fold(false, |any, &byte| any | (byte < b'\t')) && bytes.is_ascii() {
        return std::array::from_fn(|stride| if stride == 0 { 0.0 } else { f32::INFINITY });
    }
    let mut bits = [0.0; STRIDES];
    for (stride, bits) in bits.iter_mut().enumerate() {
        let mut counts = [0; 256];
        let mask = if stride == 0 { 0 } else { u8::MAX };
        for (&byte, &earlier) in bytes[STRIDES..].iter().zip(&bytes[STRIDES - stride..]) {
            counts[usize::from(byte.wrapping_sub(earlier & mask))] += 1;
        }
        *bits = Estimate::of(&counts).symbol_bits;
    }
    bits[0] *= DELTA_SHARE;
    bits
}
