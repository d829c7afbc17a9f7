//! Reading through the index, which on a sound archive must agree with reading every record.
#![no_main]

use hfa::{Entry, Selection};
use hfa_fuzz::{contents, file, is_ok, list, mend, pipe};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = mend(input);
    let listed = list(file(&bytes), &Selection::new());
    let last = listed.as_ref().and_then(|entries| entries.last()).map_or(&b"*a"[..], Entry::path);
    let selection = Selection::new().path(last);
    let selected = contents(file(&bytes), &selection);
    if let Ok(mut archive) = file(&bytes) {
        let _any_outcome = archive.cat(&selection, &mut [0; 4096][..], &mut ());
        let _any_outcome = archive.blocks(&selection, &mut (), |_, _| Ok(()));
    }
    if is_ok(pipe(&bytes).and_then(|mut archive| archive.verify(&mut ()))) {
        assert_eq!(listed, list(pipe(&bytes), &Selection::new()));
        let streamed = contents(pipe(&bytes), &selection);
        assert!(selected.iter().all(|entry| streamed.contains(entry)));
    }
});
