//! The block decoders. The input is a flag, the sizes of two files, the packed size of the first,
//! and their blocks. Nothing that the window held before may show.
#![no_main]

use hfa_fuzz::decode_blocks;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((fields, blocks)) = input.split_first_chunk::<7>() else { return };
    let number = |at: usize| usize::from(u16::from_le_bytes([fields[at], fields[at + 1]]));
    let (is_solid, first) = (fields[0] & 1 != 0, number(5).min(blocks.len()));
    let files = [(number(1), first), (number(3), blocks.len() - first)];
    let [one, other] = [0xaa, 0x55].map(|dirt| decode_blocks(blocks, is_solid, &files, dirt));
    assert!(one == other);
});
