//! Importing a tar, which must be refused or give a sound archive.
#![no_main]

use std::io::Cursor;

use hfa::{Import, Method, WriteOptions};
use hfa_fuzz::{file, is_ok};

const BLOCK: usize = 512;
const CHECKSUM: std::ops::Range<usize> = 148..156;

/// Makes the first block a sound header, so that no decompressor is started, and every other whose
/// checksum field starts with a `0`.
fn seal(input: &[u8]) -> Vec<u8> {
    let mut tar = input.to_vec();
    tar.resize(tar.len().max(BLOCK), 0);
    for (number, block) in tar.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        if number == 0 || block[CHECKSUM.start] == b'0' {
            block[CHECKSUM].fill(b' ');
            let sum: u32 = block.iter().map(|&byte| u32::from(byte)).sum();
            block[CHECKSUM].copy_from_slice(format!("{sum:06o}\0 ").as_bytes());
        }
    }
    tar
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let import = Import::new().options(WriteOptions::new().method(Method::Store).threads(1));
    let mut archive = Vec::new();
    if import.write_to(Cursor::new(seal(input)), &mut archive, &mut ()).is_ok() {
        assert!(is_ok(file(&archive).and_then(|mut archive| archive.verify(&mut ()))));
    }
});
