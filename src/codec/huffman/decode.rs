//! Turning bits into symbols, with whichever table the stream's length pays for.

use super::canonical::Canonical;
use super::decode_multi::MultiTable;
use super::decode_single::SingleTable;
use crate::base::bits::BitSource;
use crate::base::cpu;

/// Symbols in one stream from which the larger table repays its building and its ragged end.
const MULTI_FROM: usize = 12_000;
/// With longer codes than this on average, too few lookups yield a second symbol.
const MULTI_UP_TO_BITS: f32 = 6.0;

/// A code, and its decode tables once they are needed.
pub(crate) struct Decoder {
    code: Canonical,
    single: SingleTable,
    multi: MultiTable,
    single_built: bool,
    multi_built: bool,
    has_short_codes: bool,
}

impl Decoder {
    pub(crate) fn new(code: Canonical) -> Box<Self> {
        let mut decoder = Box::new(Self {
            code: Canonical::single(0),
            single: SingleTable::EMPTY,
            multi: MultiTable::EMPTY,
            single_built: false,
            multi_built: false,
            has_short_codes: false,
        });
        decoder.reset(code);
        decoder
    }

    /// Takes another code, keeping the tables' memory.
    pub(crate) fn reset(&mut self, code: Canonical) {
        self.has_short_codes = code.mean_length() <= MULTI_UP_TO_BITS;
        (self.code, self.single_built, self.multi_built) = (code, false, false);
    }

    pub(crate) fn code(&self) -> &Canonical {
        &self.code
    }

    /// Fills `out` from the lanes that start at `positions`, and moves those on.
    pub(crate) fn decode(
        &mut self,
        source: BitSource<'_>,
        positions: &mut [usize],
        out: &mut [u8],
    ) {
        if let Some(symbol) = self.code.only_symbol() {
            out.fill(symbol);
        } else if self.has_short_codes && out.len() >= MULTI_FROM {
            self.decode_multi(source, positions, out);
        } else {
            self.decode_single(source, positions, out);
        }
    }

    fn decode_multi(&mut self, source: BitSource<'_>, positions: &mut [usize], out: &mut [u8]) {
        if !std::mem::replace(&mut self.multi_built, true) {
            cpu::dispatch(
                #[inline(always)]
                || self.multi.build(&self.code),
            );
        }
        let (table, code) = (&self.multi, &self.code);
        cpu::dispatch(
            #[inline(always)]
            move || table.decode(code, source, positions, out),
        );
    }

    fn decode_single(&mut self, source: BitSource<'_>, positions: &mut [usize], out: &mut [u8]) {
        fn run<const LANES: usize>(
            table: &SingleTable,
            source: BitSource<'_>,
            positions: &mut [usize],
            out: &mut [u8],
        ) {
            let positions = positions.try_into().expect("a lane count of the format");
            cpu::dispatch(
                #[inline(always)]
                move || table.decode::<LANES>(source, positions, out),
            );
        }
        if !std::mem::replace(&mut self.single_built, true) {
            cpu::dispatch(
                #[inline(always)]
                || self.single.build(&self.code),
            );
        }
        match positions.len() {
            1 => run::<1>(&self.single, source, positions, out),
            2 => run::<2>(&self.single, source, positions, out),
            4 => run::<4>(&self.single, source, positions, out),
            _ => run::<6>(&self.single, source, positions, out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::{BIT_SLACK, BitWriter};
    use crate::base::samples;
    use crate::codec::huffman::{encode::EncodeTable, histogram::histogram, lanes};

    fn encode_plainly(code: &Canonical, data: &[u8], out: &mut BitWriter<'_>) {
        let mut codewords = [(0, 0); 256];
        code.for_each_codeword(|symbol, length, bits| codewords[symbol as usize] = (bits, length));
        for (bits, length) in data.iter().map(|&symbol| codewords[symbol as usize]) {
            out.write(bits.into(), length.into());
        }
    }

    fn check(data: &[u8], lane_count: usize) {
        let code = Canonical::quick(&histogram(data));
        let mut fast = vec![0; data.len() * 2 + BIT_SLACK];
        let mut plain = fast.clone();
        let mut writer = BitWriter::new(&mut fast);
        let mut bounds = vec![0];
        for lane in 0..lane_count {
            let share = &data[lanes::share(data.len(), lane_count, lane)];
            EncodeTable::new(&code).encode(share, &mut writer);
            bounds.push(writer.position());
        }
        let len = writer.finish() + BIT_SLACK;
        encode_plainly(&code, data, &mut BitWriter::new(&mut plain));
        assert_eq!(fast, plain);

        type Kernel = fn(&mut Decoder, BitSource, &mut [usize], &mut [u8]);
        let kernels: &[Kernel] = match code.only_symbol() {
            Some(_) => &[Decoder::decode],
            None => &[Decoder::decode, Decoder::decode_single, Decoder::decode_multi],
        };
        let mut decoder = Decoder::new(code);
        for kernel in kernels {
            let (mut positions, mut out) = (bounds[..lane_count].to_vec(), vec![0xaa; data.len()]);
            kernel(&mut decoder, BitSource::new(&fast[..len]), &mut positions, &mut out);
            assert_eq!((&out[..], &positions[..]), (data, &bounds[1..]));
        }
    }

    #[test]
    fn every_kernel_agrees_with_the_plain_coder_at_every_lane_boundary() {
        let mut random = fastrand::Rng::with_seed(7);
        for len in (0..200).chain(MULTI_FROM - 1..MULTI_FROM + 6).chain([70_001]) {
            for symbols in [1, 2, 3, 17, 90, 256] {
                let data = samples::skewed(&mut random, len, symbols);
                for lane_count in lanes::LANE_COUNTS {
                    check(&data, lane_count);
                    cpu::on_baseline(|| check(&data, lane_count));
                    cpu::without_avx512(|| check(&data, lane_count));
                }
            }
        }
    }

    #[test]
    fn kernels_agree_on_garbage_with_reused_tables() {
        let mut random = fastrand::Rng::with_seed(8);
        let mut decoder = Decoder::new(Canonical::single(0));
        for symbols in 2..=256 {
            decoder.reset(Canonical::quick(&histogram(&samples::skewed(
                &mut random,
                9000,
                symbols,
            ))));
            let garbage: Vec<u8> = (0..9000).map(|_| random.u8(..)).collect();
            let results = [Decoder::decode_single, Decoder::decode_multi].map(|kernel| {
                let (mut positions, mut out) = ([0, 3, 999, 4000, 7, 8], vec![0; 4000]);
                kernel(&mut decoder, BitSource::new(&garbage), &mut positions, &mut out);
                // Far past the end, all that matters is that it returns.
                kernel(
                    &mut decoder,
                    BitSource::new(&garbage[..8]),
                    &mut [1 << 30; 6],
                    &mut [0; 500],
                );
                (positions, out)
            });
            assert_eq!(results[0], results[1]);
        }
    }
}
