//! The tar reader, which must give each file as many bytes as it declares.
#![no_main]

use hfa::parsers::tar_sizes;
use hfa_fuzz::mend_tar;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for (declared, given) in tar_sizes(&mend_tar(input)).unwrap_or_default() {
        assert_eq!(declared, given);
    }
});
