//! Reading from a pipe, which must judge an archive as reading from a file does. The last byte
//! chooses between the verdict and the content.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{contents, file, mend, pipe, verifies};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, input)) = input.split_last() else { return };
    let bytes = mend(input);
    if choice % 2 == 0 {
        return assert_eq!(verifies(pipe(&bytes)), verifies(file(&bytes)));
    }
    let [streamed, read] = [pipe, file].map(|open| contents(open(&bytes), &Selection::new()));
    assert!(read.iter().all(|entry| streamed.contains(entry)) || !verifies(file(&bytes)));
});
