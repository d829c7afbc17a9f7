//! The catalog parser. What it accepts must be writable, and mean the same afterwards.
#![no_main]

use hfa::parsers::catalog_survives;
use hfa_fuzz::catalog_payload;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    assert_ne!(catalog_survives(&catalog_payload(input)), Some(false));
});
