//! The container's code, behind an interface that is safe on any input.

use super::canonical::Canonical;
use super::codeword::Codeword;
use super::decode::Decoder;
use super::encode::EncodeTable;
use super::histogram::histogram;
use super::lengths::MAX_CODE_LENGTH;
use crate::base::bits::{BIT_SLACK, BitSource, BitWriter};
use crate::base::cpu;
use crate::error::{Error, Result};

/// The most bytes that the kernel's 32-bit counters are given at once.
const COUNTED_AT_ONCE: usize = 1 << 30;
/// The builder needs a sum below 2^56. This leaves room for counts that are rounded up.
const TOTAL_BITS: u32 = 55;

/// How often each byte value occurs in `data`.
pub fn count(data: &[u8]) -> [u64; 256] {
    let mut counts = [0; 256];
    for piece in data.chunks(COUNTED_AT_ONCE) {
        for (sum, more) in counts.iter_mut().zip(histogram(piece)) {
            *sum += u64::from(more);
        }
    }
    counts
}

/// A canonical prefix code over bytes as archives store it: complete, and with no codeword longer
/// than [`MAX_CODE_LENGTH`] bits.
///
/// Codewords count upwards: shorter ones first, then lower symbols. So the lengths are all that a
/// decoder has to be told. A code of one symbol gives it the empty codeword.
///
/// ```
/// use hfa::huffman::{Code, count};
///
/// let text = b"abracadabra";
/// let code = Code::from_counts(&count(text));
/// let encoded = code.encode(text)?;
///
/// let lengths = code.codewords().map(|(symbol, codeword)| (symbol, codeword.len()));
/// let mut decoded = [0; 11];
/// let bits = Code::from_lengths(lengths)?.decode(&encoded, &mut decoded)?;
/// assert_eq!((&decoded, bits), (text, 23));
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    /// `None` for the code of no symbols.
    canonical: Option<Canonical>,
}

impl Code {
    pub(crate) fn from_canonical(canonical: Canonical) -> Self {
        Self { canonical: Some(canonical) }
    }

    /// The code that takes the fewest bits for these counts. Bytes counted 0 get no codeword.
    ///
    /// Counts that add up to 2^55 or more are scaled down first. Which of several equally short
    /// codes is chosen may change between releases, so store the lengths and not the counts.
    pub fn from_counts(counts: &[u64; 256]) -> Self {
        let total: u128 = counts.iter().copied().map(u128::from).sum();
        let Some(top_bit) = total.checked_ilog2() else { return Self { canonical: None } };
        let scale = 1 << (top_bit + 1).saturating_sub(TOTAL_BITS);
        Self::from_canonical(Canonical::optimal(&counts.map(|count| count.div_ceil(scale))))
    }

    /// The code with these symbols and lengths, given in any order.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if a symbol is given twice, a length is
    /// above [`MAX_CODE_LENGTH`], or the lengths overfill the code space or leave some unused.
    ///
    /// ```
    /// use hfa::huffman::Code;
    ///
    /// assert!(Code::from_lengths([(b'a', 1), (b'b', 2), (b'c', 2)]).is_ok());
    /// assert!(Code::from_lengths([(b'a', 1), (b'b', 2)]).is_err());
    /// ```
    pub fn from_lengths(lengths: impl IntoIterator<Item = (u8, usize)>) -> Result<Self> {
        let whole_space = 1 << MAX_CODE_LENGTH;
        let (mut table, mut is_given) = ([0; 256], [false; 256]);
        let (mut space, mut last) = (0u32, None);
        for (symbol, length) in lengths {
            if length > MAX_CODE_LENGTH.into() {
                let message = format!("the code length {length} is above {MAX_CODE_LENGTH}");
                return Err(Error::invalid(message));
            }
            if std::mem::replace(&mut is_given[usize::from(symbol)], true) {
                return Err(Error::invalid(format!("byte {symbol} has two code lengths")));
            }
            table[usize::from(symbol)] = length as u8;
            space += whole_space >> length;
            last = Some((symbol, length));
        }
        match last {
            None => Ok(Self { canonical: None }),
            _ if space > whole_space => Err(Error::invalid("the code is over-full")),
            _ if space < whole_space => Err(Error::invalid("the code is incomplete")),
            Some((symbol, 0)) => Ok(Self::from_canonical(Canonical::single(symbol))),
            Some(_) => Ok(Self::from_canonical(Canonical::from_lengths(table)?)),
        }
    }

    /// The length of a symbol's codeword in bits, if it has one.
    pub fn length(&self, symbol: u8) -> Option<usize> {
        let canonical = self.canonical.as_ref()?;
        let length = canonical.lengths()[usize::from(symbol)];
        (length != 0 || canonical.only_symbol() == Some(symbol)).then_some(length.into())
    }

    /// A symbol's codeword, if it has one.
    pub fn codeword(&self, symbol: u8) -> Option<Codeword> {
        self.codewords().find_map(|(owner, codeword)| (owner == symbol).then_some(codeword))
    }

    /// Each symbol and its codeword, in canonical order.
    pub fn codewords(&self) -> impl Iterator<Item = (u8, Codeword)> {
        let lengths = (0..=u8::MAX).filter_map(|symbol| Some((symbol, self.length(symbol)?)));
        Codeword::assign(lengths.collect(), 2).into_iter()
    }

    /// The bits that data with these counts takes, or `None` if a byte in it has no codeword.
    pub fn cost(&self, counts: &[u64; 256]) -> Option<u128> {
        let present = (0..=u8::MAX).zip(counts).filter(|&(_, &count)| count != 0);
        present.map(|(symbol, &count)| Some(u128::from(count) * self.length(symbol)? as u128)).sum()
    }

    /// The codewords of `data` one after another, from each byte's most significant bit down, and
    /// zeros to fill the last byte. Neither the code nor the length of `data` is included.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if a byte has no codeword.
    pub fn encode(&self, data: &[u8]) -> Result<Vec<u8>> {
        let bits = self.cost(&count(data));
        let bits = bits.ok_or_else(|| Error::invalid("a byte of the data has no codeword"))?;
        let Some(canonical) = self.canonical.as_ref().filter(|_| bits != 0) else {
            return Ok(Vec::new());
        };
        let len = bits.div_ceil(8) as usize;
        let mut encoded = vec![0; len + BIT_SLACK];
        let mut writer = BitWriter::new(&mut encoded);
        cpu::dispatch(
            #[inline(always)]
            || EncodeTable::new(canonical).encode(data, &mut writer),
        );
        encoded.truncate(len);
        Ok(encoded)
    }

    /// Fills `out` with the first symbols in `encoded`, and returns how many bits they took.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `encoded` holds fewer symbols. What
    /// `out` then holds is unspecified.
    pub fn decode(&self, encoded: &[u8], out: &mut [u8]) -> Result<u64> {
        if out.is_empty() {
            return Ok(0);
        }
        let canonical = self.canonical.as_ref();
        let canonical = canonical.ok_or_else(|| Error::invalid("the code has no symbols"))?;
        let reach = out.len().div_ceil(8).saturating_mul(canonical.longest()).min(encoded.len());
        let padded = [&encoded[..reach], &[0; BIT_SLACK]].concat();
        let mut end = [0];
        Decoder::new(canonical.clone()).decode(BitSource::new(&padded), &mut end, out);
        if end[0].div_ceil(8) > reach {
            return Err(Error::invalid("the encoded data ends too soon"));
        }
        Ok(end[0] as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::samples;

    #[test]
    fn the_textbook_frequencies_take_224000_bits() {
        let mut counts = [0; 256];
        counts[..6].copy_from_slice(&[45_000, 13_000, 12_000, 16_000, 9_000, 5_000]);
        let code = Code::from_counts(&counts);
        let shown: Vec<_> = (0..6).map(|byte| code.codeword(byte).unwrap().to_string()).collect();
        assert_eq!(shown, ["0", "100", "101", "110", "1110", "1111"]);
        assert_eq!((code.cost(&counts), code.length(6)), (Some(224_000), None));
    }

    #[test]
    fn encoded_data_is_its_codewords_and_comes_back() {
        let mut random = fastrand::Rng::with_seed(20);
        for symbols in [1, 2, 3, 40, 256] {
            for len in (0..50).chain([2999, 3000, 40_001]) {
                let data = samples::skewed(&mut random, len, symbols);
                let code = Code::from_counts(&count(&data));
                let codewords: std::collections::HashMap<_, _> = code.codewords().collect();
                let bits: Vec<u8> =
                    data.iter().flat_map(|byte| codewords[byte].digits()).copied().collect();
                let byte_of = |bits: &[u8]| (0..bits.len()).map(|at| bits[at] << (7 - at)).sum();
                let encoded = code.encode(&data).unwrap();
                assert_eq!(encoded, bits.chunks(8).map(byte_of).collect::<Vec<u8>>());

                let mut decoded = vec![0xaa; len];
                assert_eq!(code.decode(&encoded, &mut decoded).unwrap(), bits.len() as u64);
                assert_eq!(decoded, data);
                if let Some((_, cut)) = encoded.split_last() {
                    assert!(code.decode(cut, &mut decoded).is_err());
                    assert!(code.decode(&[], &mut decoded).is_err());
                }
                let lengths = codewords.iter().map(|(&symbol, codeword)| (symbol, codeword.len()));
                assert_eq!(Code::from_lengths(lengths).unwrap(), code);
            }
        }
    }

    #[test]
    fn any_rows_of_symbols_and_runs_of_long_codewords_encode_alike_on_every_cpu() {
        let mut random = fastrand::Rng::with_seed(29);
        for _ in 0..200 {
            let rows = Vec::from_iter((0..random.usize(1..=16)).map(|_| random.u8(..16)));
            let mut data = samples::skewed(&mut random, 3000, 16 * rows.len());
            let start = random.usize(..data.len() - 40);
            data[start..start + 40].fill_with(|| random.u8(..));
            for byte in &mut data {
                *byte = 16 * rows[usize::from(*byte / 16) % rows.len()] + *byte % 16;
            }
            let code = Code::from_counts(&count(&data));
            let encode = || code.encode(&data).unwrap();
            let plain = crate::base::cpu::on_baseline(encode);
            assert!(encode() == plain && crate::base::cpu::without_avx512(encode) == plain);
        }
    }

    #[test]
    fn bytes_outside_the_code_are_refused() {
        for known in [&b""[..], b"a", b"ab"] {
            assert!(Code::from_counts(&count(known)).encode(b"\0").is_err());
        }
        assert!(Code::from_counts(&[0; 256]).decode(&[0], &mut [0]).is_err());
    }

    #[test]
    fn bad_lengths_are_refused_with_the_reason() {
        let reason = |lengths: &[(u8, usize)]| {
            Code::from_lengths(lengths.iter().copied()).unwrap_err().to_string()
        };
        assert!(reason(&[(0, 1), (1, 1), (2, 11)]).contains("over-full"));
        assert!(reason(&[(0, 1), (1, 1), (2, 0)]).contains("over-full"));
        assert!(reason(&[(0, 1)]).contains("incomplete"));
        assert!(reason(&[(0, 1), (0, 1)]).contains("two code lengths"));
        assert!(reason(&[(0, usize::MAX)]).contains("above 11"));
    }

    #[test]
    fn the_largest_counts_keep_every_symbol() {
        assert!(Code::from_counts(&[u64::MAX; 256]).codewords().all(|(_, word)| word.len() == 8));
        let code = Code::from_counts(&std::array::from_fn(|symbol| u64::MAX >> (symbol % 64)));
        assert_eq!(code.codewords().count(), 256);
        assert_eq!(code.length(63), Some(MAX_CODE_LENGTH.into()));
    }
}
