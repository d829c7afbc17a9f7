//! Turning symbols into bits.
//!
//! A table entry holds the codeword in its top bits and the length in its bottom bits. Shifting
//! by the entry, or-ing it in and adding it to a counter are then the only steps for a symbol.
//! Five symbols form a group that does not depend on the groups before it, so the processor
//! overlaps several.

use super::canonical::Canonical;
use crate::base::bits::BitWriter;

/// Five longest codes are 55 bits, which leaves the lengths' four bits clear.
const GROUP: usize = 5;
const LENGTH_BITS: u64 = 0xf;

pub(crate) struct EncodeTable([u64; 256]);

impl EncodeTable {
    #[inline(always)]
    pub(crate) fn new(code: &Canonical) -> Self {
        let mut entries = [0; 256];
        code.for_each_codeword(|symbol, length, codeword| {
            entries[usize::from(symbol)] = u64::from(codeword) << (64 - length) | u64::from(length);
        });
        Self(entries)
    }

    /// Writes the codewords of `symbols`, which must all be in the code.
    #[inline(always)]
    pub(crate) fn encode(&self, symbols: &[u8], out: &mut BitWriter<'_>) {
        out.in_registers(
            #[inline(always)]
            |out| {
                let (rounds, rest) = symbols.as_chunks::<{ 4 * GROUP }>();
                for round in rounds {
                    for group in round.as_chunks::<GROUP>().0 {
                        self.encode_group(group, out);
                    }
                }
                let (groups, rest) = rest.as_chunks::<GROUP>();
                for group in groups {
                    self.encode_group(group, out);
                }
                self.encode_group(rest, out);
            },
        );
    }

    #[inline(always)]
    fn encode_group(&self, group: &[u8], out: &mut BitWriter<'_>) {
        let (mut bits, mut width) = (0u64, 0u32);
        for &symbol in group.iter().rev() {
            let entry = self.0[usize::from(symbol)];
            bits = bits.wrapping_shr(entry as u32) | entry;
            width += entry as u32;
        }
        out.write_top(bits & !LENGTH_BITS, width);
    }
}
