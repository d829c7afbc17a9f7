//! Importing a tar, which must be refused or give a sound archive.
#![no_main]

use std::io::Cursor;

use hfa::{Import, Method, WriteOptions};
use hfa_fuzz::{file, mend_tar, verifies};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let import = Import::new().options(WriteOptions::new().method(Method::Store).threads(1));
    let mut archive = Vec::new();
    if import.write_to(Cursor::new(mend_tar(input)), &mut archive, &mut ()).is_ok() {
        assert!(verifies(file(&archive)));
    }
});
