//! CRC-32 over content that is partly known by its CRC alone, or is a run of zeros.

use crc32fast::Hasher;

/// Zeros to hash, compare or write from.
pub(crate) static ZEROS: [u8; 64 << 10] = [0; _];

#[derive(Clone, Default)]
pub(crate) struct Crc(Hasher);

impl Crc {
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// Takes time in the logarithm of `len`.
    pub(crate) fn add_zeros(&mut self, len: u64) {
        if len <= ZEROS.len() as u64 {
            return self.add(&ZEROS[..len as usize]);
        }
        // Combining with a CRC of 0 only shifts the register, which is the CRC inverted.
        let mut register = Hasher::new_with_initial(!self.value());
        register.combine(&Hasher::new_with_initial_len(0, len));
        self.0 = Hasher::new_with_initial(!register.finalize());
    }

    /// Appends `len` bytes whose own CRC is `crc`.
    pub(crate) fn add_known(&mut self, crc: u32, len: u64) {
        let mut joined = Hasher::new_with_initial(self.value());
        joined.combine(&Hasher::new_with_initial_len(crc, len));
        self.0 = Hasher::new_with_initial(joined.finalize());
    }

    pub(crate) fn value(&self) -> u32 {
        self.0.clone().finalize()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are zlib's, from hashing every byte.
    #[test]
    fn runs_of_zeros_around_the_period_and_beyond_32_bits() {
        const PERIOD: u64 = (1 << 32) - 1;
        let after = |zeros| {
            let mut crc = Crc::default();
            crc.add(b"head");
            crc.add_zeros(zeros);
            crc.value()
        };
        assert_eq!(
            [PERIOD - 1, PERIOD, PERIOD + 1, PERIOD + 70_000].map(after),
            [0x9bba_8dc2, 0xa7f3_f69c, 0x2b1c_c314, 0x8f06_42f5]
        );
        for multiple in [2, 1 << 20, (1 << 31) - 1] {
            assert_eq!([0, 5].map(|more| after(multiple * PERIOD + more)), [0, 5].map(after));
        }
    }

    #[test]
    fn shortcuts_match_hashing_every_byte() {
        for zeros in [0, 1, ZEROS.len(), ZEROS.len() + 1, 3_000_001] {
            let mut crc = Crc::default();
            crc.add(b"head");
            crc.add_zeros(zeros as u64);
            crc.add_known(0, 0);
            crc.add_known(crc32fast::hash(b"tail"), 4);
            assert_eq!(
                crc.value(),
                crc32fast::hash(&[b"head", &*vec![0; zeros], b"tail"].concat())
            );
        }
    }
}
