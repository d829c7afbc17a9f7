//! Repair: whatever sound records a file holds, and in whatever order, its copy must verify.
#![no_main]

use hfa_fuzz::{mend, repair};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    repair(&mend(input));
});
