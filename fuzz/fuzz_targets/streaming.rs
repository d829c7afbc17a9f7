//! Reading from a pipe, which must judge an archive as reading from a file does.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{contents, file, is_ok, mend, pipe};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = mend(input);
    let [from_pipe, from_file] =
        [pipe, file].map(|open| is_ok(open(&bytes).and_then(|mut it| it.verify(&mut ()))));
    assert_eq!(from_pipe, from_file);
    let streamed = contents(pipe(&bytes), &Selection::new());
    if from_file {
        assert!(
            contents(file(&bytes), &Selection::new()).iter().all(|entry| streamed.contains(entry))
        );
    }
});
