//! Salvage: a mended archive gets a stretch overwritten, removed or repeated, and then one
//! operation runs on it.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{contents, file, list, mend, pipe, repair, verifies};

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
    match how >> 2 & 3 {
        0 => assert!(bytes == sound || !verifies(file(&bytes)) || !verifies(file(&sound))),
        1 => drop(list(file(&bytes), &Selection::new())),
        2 => drop(contents(pipe(&bytes), &Selection::new())),
        _ => drop(repair(&bytes)),
    }
});
