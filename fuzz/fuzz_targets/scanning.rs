//! Salvage: a mended archive gets a stretch overwritten, removed or repeated, and is repaired.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{contents, file, is_ok, list, mend, pipe, repair};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((archive, &[how, low, high, len])) = input.split_last_chunk() else { return };
    let sound = mend(archive);
    let start = usize::from(u16::from_le_bytes([low, high])) % (sound.len() + 1);
    let (before, rest) = sound.split_at(start);
    let (stretch, after) = rest.split_at(rest.len().min(usize::from(len) << (how >> 6)));
    let bytes = match how % 4 {
        0 => [before, &vec![0; stretch.len()], after].concat(),
        1 => [before, after].concat(),
        2 => [before, stretch, stretch, after].concat(),
        _ => before.to_vec(),
    };
    let verifies =
        |bytes: &[u8]| is_ok(file(bytes).and_then(|mut archive| archive.verify(&mut ())));
    assert!(bytes == sound || !verifies(&bytes) || !verifies(&sound));
    list(file(&bytes), &Selection::new());
    contents(pipe(&bytes), &Selection::new());
    repair(&bytes);
});
