//! The catalog parser. The input is its fields and its ten columns, which are stored here.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{catalog_payload, file, list, push_record};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut archive = Vec::new();
    push_record(&mut archive, 1, &[1, 0, 2, 3, 0, 0, 0]);
    push_record(&mut archive, 2, &catalog_payload(input, 10));
    // With no trailer it is never sound, but whatever was read must be writable again.
    assert_eq!(list(file(&archive), &Selection::new()), None);
    hfa_fuzz::repair(&archive);
});
