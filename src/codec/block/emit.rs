//! Writing one block.

use super::header::{Header, Kind, LANE_WIDTH_BITS, MAX_BLOCK, MAX_STORED_HEADER, SLOT_BITS};
use crate::base::bits::{BIT_SLACK, BitSource, BitWriter, bit_width};
use crate::base::cpu;
use crate::codec::huffman::canonical::Canonical;
use crate::codec::huffman::encode::EncodeTable;
use crate::codec::huffman::lanes::{self, LANE_COUNTS};
use crate::codec::huffman::{MAX_CODE_LENGTH, stored};

/// How readily a block spends bits on the lengths of more lanes, which decode faster.
#[derive(Clone, Copy)]
pub(super) enum Lanes {
    Many,
    Few,
}

impl Lanes {
    /// The two-bit code of the lane count for a block of so many symbols.
    fn code(self, symbols: usize) -> usize {
        let steps = match self {
            Self::Many => [48, 256, 4096],
            Self::Few => [1024, 4096, 16_384],
        };
        steps.iter().filter(|&&from| symbols >= from).count()
    }
}

/// How a block names the code of one stream.
#[derive(Clone, Copy)]
pub(super) enum Selector<'a> {
    Keep,
    Switch(usize),
    Define(usize, &'a Canonical),
}

/// One stream of a block. An empty one needs no table.
#[derive(Clone, Copy)]
pub(super) struct Coded<'a> {
    pub(super) symbols: &'a [u8],
    pub(super) selector: Selector<'a>,
    pub(super) table: Option<&'a EncodeTable>,
}

/// Room to store so many blocks of `total` bytes, and to try coding any, however badly that goes.
pub(super) fn room(total: usize, blocks: usize) -> usize {
    let trial = 4 * total.min(MAX_BLOCK) + 5 * stored::MAX_STORED_BYTES + 64 + BIT_SLACK;
    total + blocks * MAX_STORED_HEADER + trial
}

/// Writes `content` as it is and returns the block's length.
pub(super) fn stored(header: Header, content: &[u8], out: &mut [u8]) -> usize {
    let mut writer = BitWriter::new(out);
    Header { kind: Kind::Stored, ..header }.write(&mut writer);
    let start = writer.finish();
    debug_assert!(start <= MAX_STORED_HEADER);
    out[start..start + content.len()].copy_from_slice(content);
    start + content.len()
}

/// Writes a Huffman block (one stream) or an LZ block (five, and extra bits). Returns its
/// length, or nothing if it would be better stored.
pub(super) fn coded(
    header: Header,
    streams: &[Coded<'_>],
    (extra, extra_bits): (BitSource<'_>, usize),
    lanes: Lanes,
    out: &mut [u8],
) -> Option<usize> {
    let symbols: usize = streams.iter().map(|stream| stream.symbols.len()).sum();
    let lane_code = lanes.code(symbols);
    let lane_count = LANE_COUNTS[lane_code];
    let len = cpu::dispatch(
        #[inline(always)]
        move || {
            let mut writer = BitWriter::new(out);
            header.write(&mut writer);
            if header.kind == Kind::Lz {
                writer.write(streams[0].symbols.len() as u64, bit_width(header.size));
                writer.write(streams[1].symbols.len() as u64, bit_width(header.size / 3));
            }
            for stream in streams {
                write_selector(stream.selector, &mut writer);
            }

            // Whatever comes last, a lane or the extra bits, needs no length.
            let measured = lane_count - usize::from(header.kind == Kind::Huffman);
            let most_symbols = symbols / lane_count + streams.len() * (lane_count - 1);
            let width = bit_width(most_symbols * usize::from(MAX_CODE_LENGTH));
            writer.write(lane_code as u64, 2);
            writer.write(width.into(), LANE_WIDTH_BITS);
            let fields = writer.position();
            (0..measured).for_each(|_| writer.write(0, width));
            for lane in 0..lane_count {
                let start = writer.position();
                for stream in streams {
                    if let Some(table) = stream.table {
                        let share = lanes::share(stream.symbols.len(), lane_count, lane);
                        table.encode(&stream.symbols[share], &mut writer);
                    }
                }
                if lane < measured {
                    writer.patch(fields + lane * width as usize, writer.position() - start, width);
                }
            }
            writer.append(extra, extra_bits);
            writer.finish()
        },
    );
    (len <= header.size).then_some(len)
}

#[inline(always)]
fn write_selector(selector: Selector<'_>, out: &mut BitWriter<'_>) {
    match selector {
        Selector::Keep => out.write(0, 1),
        Selector::Switch(slot) => out.write(0b10 << SLOT_BITS | slot as u64, 2 + SLOT_BITS),
        Selector::Define(slot, code) => {
            out.write(0b11 << SLOT_BITS | slot as u64, 2 + SLOT_BITS);
            stored::write(code, out);
        }
    }
}
