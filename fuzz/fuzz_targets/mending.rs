//! Parity records: a real archive with parity gets patches under sound frames, then damage.
#![no_main]

use std::sync::LazyLock;

use hfa::{Entry, Method, WriteOptions, Writer};
use hfa_fuzz::{FRAME, mend, repair};

static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let options = WriteOptions::new().method(Method::Store).parity_percent(5.0).threads(1);
    let content: Vec<u8> = (0..3000u32).map(|index| ((index * index) >> 5) as u8).collect();
    let mut writer = Writer::new(Vec::new(), &options).expect("valid options");
    writer.add_file(Entry::file("a"), &content[..]).expect("room in memory");
    writer.finish().expect("room in memory")
});

/// Where the payload of each parity record starts.
static PARITY_PAYLOADS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    memchr::memmem::find_iter(&SOUND, b"\x89HFA\x81").map(|at| at + FRAME).collect()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[low, high, len], patches)) = input.split_first_chunk() else { return };
    let (records, mut bytes) = (&*PARITY_PAYLOADS, SOUND.clone());
    // The fields are at the start of a payload. A patch goes to one record or to all.
    for &[which, at, value] in patches.as_chunks::<3>().0 {
        for &start in records.get(usize::from(which)).map_or(&records[..], std::slice::from_ref) {
            if let Some(byte) = bytes.get_mut(start + usize::from(at)) {
                *byte = value;
            }
        }
    }
    let mut bytes = mend(&bytes);
    let is_untouched = bytes == *SOUND;
    let start = usize::from(u16::from_le_bytes([low, high])) % bytes.len();
    bytes[start..].iter_mut().take(usize::from(len) * 16).for_each(|byte| *byte = !*byte);
    let repaired = repair(&bytes);
    assert!(!is_untouched || repaired.as_ref() == Some(&SOUND));
});
