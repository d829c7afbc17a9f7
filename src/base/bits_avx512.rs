//! Writing eight bit fields at once.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::bits::BitWriter;

/// The most bytes that one write touches.
pub(crate) const REACH: usize = 64;

/// Stands in for a [`BitWriter`] for a while. Each vector holds the same value in every lane.
pub(crate) struct EightsWriter<'a> {
    out: &'a mut [u8],
    /// The byte being filled.
    at: usize,
    /// Its bits so far, at the top.
    pending: __m512i,
    pending_width: __m512i,
}

/// Moves each lane `8 - KEPT` lanes up, and fills those below with `below`.
#[inline]
#[target_feature(enable = "avx512f")]
fn raised<const KEPT: i32>(lanes: __m512i, below: __m512i) -> __m512i {
    _mm512_alignr_epi64::<KEPT>(lanes, below)
}

#[inline(always)]
fn by_byte(value: impl Fn(u8) -> u8) -> __m512i {
    cast(std::array::from_fn::<_, 64, _>(|at| value(at as u8)))
}

impl EightsWriter<'_> {
    /// Runs `body` with one that goes on where `writer` is, and then moves `writer` on.
    #[inline(always)]
    pub(crate) fn stand_in(writer: &mut BitWriter<'_>, body: impl FnOnce(&mut EightsWriter<'_>)) {
        let (pending, width) = writer.pending();
        let (pending, pending_width) = (cast([pending; 8]), cast([u64::from(width); 8]));
        let mut eights = EightsWriter { out: writer.unwritten(), at: 0, pending, pending_width };
        body(&mut eights);
        let first = |lanes| cast::<_, [u64; 8]>(lanes)[0];
        let (at, pending) =
            (eights.at, (first(eights.pending), first(eights.pending_width) as u32));
        writer.resume(at, pending);
    }

    /// Bytes from the one being filled to the end of the output.
    #[inline(always)]
    pub(crate) fn room(&self) -> usize {
        self.out.len() - self.at
    }

    /// As [`BitWriter::write_top`] for each lane, lowest first. There is [`REACH`] of room.
    ///
    /// # Safety
    /// The processor has what [`has_avx512`](super::cpu::has_avx512) looks for. Naming the features
    /// here would keep this from being inlined.
    #[inline(always)]
    pub(crate) unsafe fn write_top(&mut self, bits: __m512i, widths: __m512i) {
        // SAFETY: the caller has the features.
        unsafe {
            let (zero, seven) = (_mm512_setzero_si512(), _mm512_set1_epi64(7));
            let sums = _mm512_add_epi64(widths, raised::<7>(widths, zero));
            let sums = _mm512_add_epi64(sums, raised::<6>(sums, zero));
            let sums = _mm512_add_epi64(sums, raised::<4>(sums, zero));
            let ends = _mm512_add_epi64(sums, self.pending_width);
            let skipped = _mm512_and_si512(_mm512_sub_epi64(ends, widths), seven);
            let placed = _mm512_srlv_epi64(bits, skipped);
            let whole_bits = _mm512_andnot_si512(seven, _mm512_add_epi64(skipped, widths));

            // What each field leaves in the byte that it ends in.
            let bytes = _mm512_srli_epi64::<3>(ends);
            let mut left = _mm512_sllv_epi64(placed, whole_bits);
            let join = |left, their_bytes, theirs| {
                _mm512_mask_or_epi64(
                    left,
                    _mm512_cmpeq_epi64_mask(bytes, their_bytes),
                    left,
                    theirs,
                )
            };
            // Only a field of less than a byte can end in the same byte as the one before it.
            if _mm512_cmple_epu64_mask(widths, seven) != 0 {
                left = join(left, raised::<7>(bytes, zero), raised::<7>(left, zero));
                left = join(left, raised::<6>(bytes, zero), raised::<6>(left, zero));
                left = join(left, raised::<4>(bytes, zero), raised::<4>(left, zero));
                left = join(left, zero, self.pending);
            }
            let words = _mm512_or_si512(placed, raised::<7>(left, self.pending));
            self.pending = _mm512_permutexvar_epi64(seven, left);
            self.pending_width = _mm512_and_si512(_mm512_permutexvar_epi64(seven, ends), seven);

            let whole_bits = _mm512_shuffle_epi8(whole_bits, by_byte(|at| at & 8));
            let is_whole = _mm512_cmplt_epu8_mask(by_byte(|at| at % 8 * 8), whole_bits);
            let big_endian = _mm512_shuffle_epi8(words, by_byte(|at| (at % 16) ^ 7));
            *self.out[self.at..].first_chunk_mut::<REACH>().expect("room") =
                cast(_mm512_maskz_compress_epi8(is_whole, big_endian));
            self.at += is_whole.count_ones() as usize;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::WIDEST_FIELD;
    use crate::base::cpu;

    #[test]
    fn eight_fields_at_once_are_written_like_one_at_a_time() {
        if !cpu::has_avx512() {
            // The harness hides what `eprintln!` prints in a test that passes, but not this.
            let line = b"skipped the test of writing eight fields: this processor has no AVX-512\n";
            return std::io::Write::write_all(&mut std::io::stderr(), line).unwrap();
        }
        let mut random = fastrand::Rng::with_seed(31);
        for widest in (0..=WIDEST_FIELD).cycle().take(2000) {
            let (mut plain_out, mut wide_out) = ([0xff; 400], [0xff; 400]);
            let (mut plain, mut wide) =
                (BitWriter::new(&mut plain_out), BitWriter::new(&mut wide_out));
            let start = random.u32(0..16);
            [&mut plain, &mut wide].into_iter().for_each(|it| it.write((1 << start) - 1, start));
            EightsWriter::stand_in(&mut wide, |eights| {
                let narrowest = random.u32(0..=widest);
                for _ in 0..4 {
                    let widths = [(); 8].map(|()| random.u32(narrowest..=widest));
                    let bits = widths.map(|width| random.u64(..) & !(u64::MAX >> width));
                    (0..8).for_each(|lane| plain.write_top(bits[lane], widths[lane]));
                    // SAFETY: the features were found above.
                    unsafe { eights.write_top(cast(bits), cast(widths.map(u64::from))) };
                }
            });
            [&mut plain, &mut wide].into_iter().for_each(|it| it.write(0b101, 3));
            assert_eq!(wide.position(), plain.position());
            let len = plain.finish();
            assert_eq!(wide_out[..len], plain_out[..len]);
        }
    }
}
