//! One operation that reads through the index, which the last byte chooses. On a sound archive it
//! must agree with reading every record.
#![no_main]

use hfa::Selection;
use hfa_fuzz::{contents, file, list, mend, pipe, verifies};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, input)) = input.split_last() else { return };
    let bytes = mend(input);
    let Ok(mut archive) = file(&bytes) else { return };
    let selection = Selection::new().path(["a", "b", "d", "*a"][usize::from(choice >> 6)]);
    match choice % 5 {
        0 => drop(archive.cat(&selection, &mut [0; 4096][..], &mut ())),
        1 => drop(archive.blocks(&selection, &mut (), |_, _| Ok(()))),
        2 => drop(archive.info(&mut ())),
        3 => {
            let listed = list(Ok(archive), &Selection::new());
            assert!(listed == list(pipe(&bytes), &Selection::new()) || !verifies(pipe(&bytes)));
        }
        _ => {
            let selected = contents(Ok(archive), &selection);
            if !selected.is_empty() {
                let streamed = contents(pipe(&bytes), &selection);
                let agrees = selected.iter().all(|entry| streamed.contains(entry));
                assert!(agrees || !verifies(pipe(&bytes)));
            }
        }
    }
});
