//! Catalogs of format 2. The input is the fields and the 18 columns of one, which follows a sound
//! segment that its references can draw on.
#![no_main]

use std::sync::LazyLock;

use hfa::{Entry, Selection, Timestamp, WriteOptions, Writer};
use hfa_fuzz::{catalog_payload, contents, file, pipe, push_record};

const CONTENT: &[u8] = b"the bytes of segment 0";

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
    push_record(&mut archive, 2, &catalog_payload(input, 18));
    for opened in [file(&archive), pipe(&archive)] {
        // With no segment of its own, a file has only zeros and what references give.
        let found = contents(opened, &Selection::new());
        let mut bytes = found.iter().filter_map(|(_, content)| content.as_ref()).flatten();
        assert!(bytes.all(|byte| *byte == 0 || CONTENT.contains(byte)));
    }
    hfa_fuzz::repair(&archive);
});
