//! The parser of one kind of key file, which the first byte chooses. It must only return.
#![no_main]

use hfa::{Keys, Recipients};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, content)) = input.split_first() else { return };
    let text = String::from_utf8_lossy(content);
    match choice % 3 {
        0 => drop(Recipients::new().keys(&text)),
        1 => drop(Keys::new().signers(&text)),
        _ => drop(Keys::new().identities("key", content)),
    }
});
