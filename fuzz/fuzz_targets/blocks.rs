//! The block decoders, on raw input and on the real encoders' output with bits flipped.
#![no_main]

use hfa::Method;
use hfa::internals::{Buffer, Compressor, Decompressor};

/// `dirt` is what the window held before.
fn decode(blocks: &[u8], is_solid: bool, files: &[(usize, usize)], dirt: u8) -> (Vec<u8>, bool) {
    let size = files.iter().map(|file| file.0).sum();
    let (mut window, mut is_sound) = (vec![dirt; size + 64], true);
    let input = [blocks, &[0; 8]].concat();
    let files = files.iter().copied();
    Decompressor::default()
        .decompress(&input, is_solid, files, &mut window, |_, _| is_sound = false);
    window.truncate(size);
    (window, is_sound)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[setting, split, ref flips @ ..], data)) = input.split_first_chunk::<11>() else {
        return;
    };
    let first = data.len() * usize::from(split) / 255;
    let (mut blocks, is_solid, files);
    if setting >= 0x80 {
        let size = |low: usize| {
            usize::from(u16::from_le_bytes([flips[low], flips[low + 1]])) << (setting & 3)
        };
        (blocks, is_solid) = (data.to_vec(), setting & 4 != 0);
        files = [(size(0), first), (size(2), data.len() - first)];
    } else {
        let method = if setting % 11 == 0 { Method::Huffman } else { Method::Lz };
        let (mut window, mut out) = ([data, &[0; 64]].concat(), Buffer::default());
        let mut compressor = Compressor::new(method, (setting % 11).max(1));
        let packed = compressor.compress(&mut window, &[first, data.len() - first], &mut out);
        (blocks, is_solid) = (out[..packed[0] + packed[1]].to_vec(), method == Method::Lz);
        files = [(first, packed[0]), (data.len() - first, packed[1])];
        assert!(decode(&blocks, is_solid, &files, 0xaa) == (data.to_vec(), true));
        for &[low, high, bits] in flips.as_chunks::<3>().0 {
            if let Some(byte) = blocks.get_mut(usize::from(u16::from_le_bytes([low, high]))) {
                *byte ^= bits;
            }
        }
    }
    assert!(decode(&blocks, is_solid, &files, 0xaa) == decode(&blocks, is_solid, &files, 0x55));
});
