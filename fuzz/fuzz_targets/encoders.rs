//! The round trip of one encoder, which the first byte chooses, over two files.
#![no_main]

use hfa_fuzz::{decode_blocks, encode_blocks};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[level, split], data)) = input.split_first_chunk() else { return };
    let (level, first) = (level % 11, data.len() * usize::from(split) / 255);
    let (blocks, files) = encode_blocks(level, data, first);
    assert!(decode_blocks(&blocks, level > 0, &files, 0xaa) == (data.to_vec(), true));
});
