//! Following references. The input is a catalog, which comes after a sound segment that its
//! references can draw on.
#![no_main]

use std::sync::LazyLock;

use hfa::{Entry, Selection, Timestamp, WriteOptions, Writer};
use hfa_fuzz::{catalog_payload, contents, file, push_record};

const CONTENT: &[u8] = b"hello\n";

/// An archive of one file, up to its index.
static FRONT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let options = WriteOptions::new().dedup(true).reproducible(Timestamp::default());
    let mut writer = Writer::new(Vec::new(), &options).unwrap();
    writer.add_file(Entry::file("first"), CONTENT).unwrap();
    let archive = writer.finish().unwrap();
    let index = u64::from_le_bytes(*archive[archive.len() - 28..].first_chunk().unwrap());
    archive[..index as usize].to_vec()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut archive = FRONT.clone();
    push_record(&mut archive, 2, &catalog_payload(input));
    // With no segment of its own, a file has only zeros and what references give.
    let found = contents(file(&archive), &Selection::new());
    let mut bytes = found.iter().filter_map(|(_, content)| content.as_ref()).flatten();
    assert!(bytes.all(|byte| *byte == 0 || CONTENT.contains(byte)));
});
