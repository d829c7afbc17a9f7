//! Bit strings, most significant bit first.
//!
//! That order makes canonical codes sort like their table slots, so decode tables are built from
//! contiguous fills.

/// Bytes that must follow the data of a [`BitSource`], and the room of a [`BitWriter`], so that
/// every access can be eight bytes wide.
pub(crate) const BIT_SLACK: usize = 8;

/// The most bits in one write: with the 7 that may be pending, they fill less than a word.
pub(crate) const WIDEST_FIELD: u32 = 56;

/// Input that breaks a rule of the format, and which rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed(pub(crate) &'static str);

/// The number of bits needed to write `value`.
#[inline(always)]
pub(crate) fn bit_width(value: usize) -> u32 {
    usize::BITS - value.leading_zeros()
}

/// Untrusted bits, addressed by position.
///
/// Reading past the end yields arbitrary bits, not an error. Decoders check once, afterwards,
/// where they ended.
#[derive(Clone, Copy)]
pub(crate) struct BitSource<'a> {
    padded: &'a [u8],
    len: usize,
}

impl<'a> BitSource<'a> {
    /// `padded` is the data and [`BIT_SLACK`] bytes more.
    #[inline(always)]
    pub(crate) fn new(padded: &'a [u8]) -> Self {
        Self::prefix(padded, padded.len().saturating_sub(BIT_SLACK))
    }

    /// The data is the first `len` bytes, and [`BIT_SLACK`] or more follow. With more, decoders
    /// stay in their fast loops up to the end of the data.
    #[inline(always)]
    pub(crate) fn prefix(padded: &'a [u8], len: usize) -> Self {
        assert!(padded.len() >= BIT_SLACK && len <= padded.len() - BIT_SLACK);
        Self { padded, len }
    }

    /// The data, without the padding.
    pub(crate) fn bytes(&self) -> &'a [u8] {
        &self.padded[..self.len]
    }

    /// The data and the padding.
    #[inline(always)]
    pub(crate) fn readable(&self) -> &'a [u8] {
        self.padded
    }

    /// The eight bytes from the one that holds bit `position`.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn word(&self, position: usize) -> u64 {
        let at = (position / 8).min(self.padded.len() - BIT_SLACK);
        // SAFETY: `prefix` checked that the subtraction holds, so `at + 8 <= padded.len()`.
        u64::from_be(unsafe { self.padded.as_ptr().add(at).cast::<u64>().read_unaligned() })
    }

    /// At least 57 bits from `position` on, at the top of the result.
    #[inline(always)]
    pub(crate) fn peek(&self, position: usize) -> u64 {
        self.word(position) << (position % 8)
    }
}

/// A position in a [`BitSource`].
#[derive(Clone, Copy)]
pub(crate) struct BitReader<'a> {
    pub(crate) source: BitSource<'a>,
    pub(crate) position: usize,
}

impl BitReader<'_> {
    /// Reads a field of 0 to 32 bits.
    #[inline(always)]
    pub(crate) fn read(&mut self, width: u32) -> usize {
        let value = self.source.peek(self.position) >> 1 >> (63 - width);
        self.position += width as usize;
        value as usize
    }

    #[inline(always)]
    pub(crate) fn flag(&mut self) -> bool {
        self.read(1) == 1
    }

    /// Moves to the next byte boundary and returns its offset in bytes.
    pub(crate) fn align(&mut self) -> Result<usize, Malformed> {
        if self.read((self.position.wrapping_neg() % 8) as u32) != 0 {
            return Err(Malformed("padding bits are set"));
        }
        if self.position / 8 > self.source.bytes().len() {
            return Err(Malformed("a block runs past its end"));
        }
        Ok(self.position / 8)
    }
}

/// Writes bits into a slice that has room for them and [`BIT_SLACK`] bytes more.
pub(crate) struct BitWriter<'a> {
    out: &'a mut [u8],
    /// The byte being filled.
    at: usize,
    /// Its bits so far, at the top.
    pending: u64,
    pending_width: u32,
}

impl<'a> BitWriter<'a> {
    #[inline(always)]
    pub(crate) fn new(out: &'a mut [u8]) -> Self {
        assert!(out.len() >= BIT_SLACK);
        Self { out, at: 0, pending: 0, pending_width: 0 }
    }

    /// Runs `body` on a copy whose fields can live in registers: through `&mut self`, the
    /// compiler stores them before every bounds check.
    #[inline(always)]
    pub(crate) fn in_registers(&mut self, body: impl FnOnce(&mut BitWriter<'_>)) {
        let mut local = BitWriter { out: &mut *self.out, ..*self };
        body(&mut local);
        (self.at, self.pending, self.pending_width) =
            (local.at, local.pending, local.pending_width);
    }

    /// Bits written so far.
    #[inline(always)]
    pub(crate) fn position(&self) -> usize {
        self.at * 8 + self.pending_width as usize
    }

    /// Writes a field of 0 to 56 bits.
    #[inline(always)]
    pub(crate) fn write(&mut self, value: u64, width: u32) {
        debug_assert!(value >> width == 0);
        self.write_top(value << 1 << (63 - width), width);
    }

    /// Writes the top `width` bits of `bits`, at most 56. The others must be zero.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn write_top(&mut self, bits: u64, width: u32) {
        self.pending |= bits >> self.pending_width;
        self.pending_width += width;
        assert!(self.at <= self.out.len() - BIT_SLACK);
        // SAFETY: `new` checked that the subtraction holds, so `at + 8 <= out.len()`.
        unsafe {
            self.out.as_mut_ptr().add(self.at).cast::<u64>().write_unaligned(self.pending.to_be())
        };
        self.at += (self.pending_width / 8) as usize;
        self.pending <<= self.pending_width & 56;
        self.pending_width %= 8;
    }

    /// Appends the first `count` bits of `source`.
    #[inline(always)]
    pub(crate) fn append(&mut self, source: BitSource<'_>, count: usize) {
        self.in_registers(|writer| {
            for position in (0..count).step_by(56) {
                let width = (count - position).min(56) as u32;
                writer.write_top(source.word(position) & !(u64::MAX >> width), width);
            }
        });
    }

    /// The bits of the byte being filled, at the top of a word, and how many they are.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn pending(&self) -> (u64, u32) {
        (self.pending, self.pending_width)
    }

    /// The output from the byte being filled on.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn unwritten(&mut self) -> &mut [u8] {
        &mut self.out[self.at..]
    }

    /// Goes on after `written` bytes of [`Self::unwritten`], with these bits pending.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn resume(&mut self, written: usize, (bits, width): (u64, u32)) {
        (self.at, self.pending, self.pending_width) = (self.at + written, 0, 0);
        self.write_top(bits, width);
    }

    /// Fills in a field that was written as zeros.
    pub(crate) fn patch(&mut self, position: usize, value: usize, width: u32) {
        debug_assert!(value >> width == 0);
        let field = (value as u64) << 1 << (63 - width) >> (position % 8);
        for (byte, bits) in self.out[position / 8..][..8].iter_mut().zip(field.to_be_bytes()) {
            *byte |= bits;
        }
        self.pending |= u64::from(self.out[self.at]) << 56;
    }

    /// Pads with zeros to a byte boundary and returns the length in bytes.
    pub(crate) fn finish(self) -> usize {
        self.position().div_ceil(8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_come_back_whether_written_or_patched() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut out = vec![0xff; 5000];
        let mut writer = BitWriter::new(&mut out);
        let mut fields = Vec::new();
        for _ in 0..1000 {
            let width = random.u32(0..=32);
            let value = random.usize(..1 << width);
            let position = writer.position();
            if random.bool() {
                writer.write(value as u64, width);
            } else {
                writer.write(0, width);
                writer.patch(position, value, width);
            }
            fields.push((value, width));
        }
        let len = writer.finish();
        let mut reader = BitReader { source: BitSource::new(&out[..len + BIT_SLACK]), position: 0 };
        for (value, width) in fields {
            assert_eq!(reader.read(width), value);
        }
        assert_eq!(reader.align(), Ok(len));
    }
}
