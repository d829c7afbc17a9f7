//! Turning symbols into bits.
//!
//! A table entry holds the codeword in its top bits and the length in its bottom bits. Shifting
//! by the entry, or-ing it in and adding it to a counter are then the only steps for a symbol.
//! Several symbols form a group that does not depend on the groups before it, so the processor
//! overlaps them. Where codes are short, groups are longer than is sure to fit a word.

use std::hint::cold_path;

use super::canonical::Canonical;
#[cfg(target_arch = "x86_64")]
use super::encode_avx2::{BATCH, Eights, MOST_BATCHES, Rows};
use crate::base::bits::{BitWriter, WIDEST_FIELD};

/// Five longest codes are 55 bits, which leaves the lengths' four bits clear.
const SAFE_GROUP: usize = 5;
const LENGTH_BITS: u64 = 0xf;
/// Fewer symbols do not pay for loading the table into vectors.
#[cfg(target_arch = "x86_64")]
const VECTORS_FROM: usize = 32;

/// Above this mean length, eight codewords are too often wider than a word.
#[cfg(target_arch = "x86_64")]
const ROWS_UP_TO: f32 = 5.8;

/// A code in the forms that the encoders look up.
pub(crate) struct EncodeTable {
    entries: [u64; 256],
    #[cfg(target_arch = "x86_64")]
    planes: super::planes::Planes,
    #[cfg(target_arch = "x86_64")]
    rows: Rows,
    mean_length: f32,
}

impl EncodeTable {
    #[inline(always)]
    pub(crate) fn new(code: &Canonical) -> Self {
        let mut entries = [0; 256];
        code.for_each_codeword(|symbol, length, codeword| {
            entries[usize::from(symbol)] = u64::from(codeword) << (64 - length) | u64::from(length);
        });
        #[cfg(target_arch = "x86_64")]
        let planes = super::planes::planes(&entries);
        Self {
            #[cfg(target_arch = "x86_64")]
            rows: Rows::new(&planes),
            #[cfg(target_arch = "x86_64")]
            planes,
            entries,
            mean_length: code.mean_length(),
        }
    }

    /// Writes the codewords of `symbols`, which must all be in the code.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn encode(&self, symbols: &[u8], out: &mut BitWriter<'_>) {
        #[cfg(target_arch = "x86_64")]
        let symbols = if symbols.len() >= VECTORS_FROM && crate::base::cpu::has_avx512() {
            // SAFETY: the features are there.
            unsafe { super::encode_avx512::encode(&self.planes, symbols, out) }
        } else if self.rows.pay_for(symbols.len())
            && self.mean_length < ROWS_UP_TO
            && crate::base::cpu::has_avx2()
        {
            // SAFETY: the features are there.
            unsafe { self.encode_by_rows(symbols, out) }
        } else {
            symbols
        };
        out.in_registers(
            #[inline(always)]
            |out| {
                // At these means, only about one group in a hundred is too wide.
                let rest = match self.mean_length {
                    ..5.2 => self.encode_groups::<8>(symbols, out),
                    ..7.2 => self.encode_groups::<6>(symbols, out),
                    _ => symbols,
                };
                let rest = self.encode_groups::<SAFE_GROUP>(rest, out);
                let (bits, width) = self.join(rest);
                out.write_top(bits, width);
            },
        );
    }

    /// Writes the whole batches of `symbols` and returns the rest.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi2,movbe")]
    fn encode_by_rows<'a>(&self, symbols: &'a [u8], out: &mut BitWriter<'_>) -> &'a [u8] {
        let (batches, rest) = symbols.as_chunks::<BATCH>();
        let mut eights = Eights { words: [0; _], widths: [0; _] };
        for batches in batches.chunks(MOST_BATCHES) {
            self.rows.join(batches, &mut eights);
            let groups = batches.as_flattened().as_chunks::<8>().0;
            if eights.write_if_all_fit(groups.len(), out) {
                continue;
            }
            out.in_registers(
                #[inline(always)]
                |out| {
                    for ((group, &bits), &width) in
                        groups.iter().zip(&eights.words).zip(&eights.widths)
                    {
                        self.write_group(group, (bits, width as u32), out);
                    }
                },
            );
        }
        rest
    }

    /// Writes the whole groups of `symbols` and returns the rest.
    #[inline(always)]
    fn encode_groups<'a, const GROUP: usize>(
        &self,
        symbols: &'a [u8],
        out: &mut BitWriter<'_>,
    ) -> &'a [u8] {
        let (groups, rest) = symbols.as_chunks::<GROUP>();
        for group in groups {
            self.write_group(group, self.join(group), out);
        }
        rest
    }

    /// Writes a group whose codewords are joined already, or in two halves if they did not fit.
    #[inline(always)]
    fn write_group<const GROUP: usize>(
        &self,
        group: &[u8; GROUP],
        (mut bits, mut width): (u64, u32),
        out: &mut BitWriter<'_>,
    ) {
        if GROUP > SAFE_GROUP && width > WIDEST_FIELD {
            cold_path();
            // Hidden, or the compiler holds every entry in a register for this case.
            let (first, second) = std::hint::black_box(group).split_at(GROUP / 2);
            (bits, width) = self.join(first);
            out.write_top(bits, width);
            (bits, width) = self.join(second);
        }
        out.write_top(bits, width);
    }

    /// The codewords of `group` at the top of a word, if they fit, and their width.
    #[inline(always)]
    fn join(&self, group: &[u8]) -> (u64, u32) {
        let (mut bits, mut width) = (0u64, 0u32);
        for &symbol in group.iter().rev() {
            let entry = self.entries[usize::from(symbol)];
            bits = bits.wrapping_shr(entry as u32) | entry;
            width += entry as u32;
        }
        (bits & !LENGTH_BITS, width)
    }
}
