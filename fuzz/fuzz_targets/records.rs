//! The parser of one record, which the first byte chooses. What it accepts must be written in a
//! form that it accepts too, and that then stays the same.
#![no_main]

use hfa::parsers::RECORDS;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, payload)) = input.split_first() else { return };
    let rewrite = RECORDS[usize::from(choice) % RECORDS.len()];
    if let Some(written) = rewrite(payload) {
        assert_eq!(rewrite(&written), Some(written));
    }
});
