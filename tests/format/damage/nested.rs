//! An archive stored inside an archive does not fool the scan.

use super::Subject;
use crate::reader::record::{CATALOG, SEGMENT};
use crate::support::command::{SOURCES, Scratch};
use crate::support::samples::noise;

/// An archive that holds `inner.hfa` byte for byte, with a file on either side.
fn outer(scratch: &Scratch, inner_size: usize, inner_options: &str) -> Subject {
    scratch.write("impostor", noise(inner_size, 1));
    let inner = scratch.pack(&format!("impostor --reproducible {inner_options}"));
    scratch.write("tree/before", "first\n");
    scratch.write("tree/inner.hfa", &inner);
    scratch.write("tree/later", "last\n");
    let subject = Subject::packed(scratch, "--method store");
    assert!(subject.bytes.windows(100).any(|window| window == &inner[..100]));
    subject
}

/// Returns the files that were lost.
fn salvage(scratch: &Scratch, subject: &Subject, bytes: &[u8]) -> Vec<String> {
    let [from_file, from_pipe] = SOURCES.map(|source| {
        let listed = scratch.on(source, bytes, "list");
        assert!(!listed.lines().contains(&"impostor"), "from a {source:?}: {}", listed.stderr);
        scratch.extract(source, bytes, "").exits(4);
        subject.lost(scratch)
    });
    assert_eq!(from_file, from_pipe);
    from_file
}

#[test]
fn whichever_frames_are_destroyed() {
    // The larger one has a segment that is longer than a block.
    for inner_size in [200, 300_000] {
        let scratch = Scratch::new();
        let subject = outer(&scratch, inner_size, "");
        let records = &subject.archive.records;
        for choice in 1..1 << records.len() {
            let chosen = records.iter().enumerate().filter(|(place, _)| choice >> place & 1 == 1);
            let chosen: Vec<_> = chosen.map(|(_, record)| record).collect();
            let bytes = subject.zeroed(chosen.iter().map(|record| record.frame_span()));
            let lost = salvage(&scratch, &subject, &bytes);
            assert!(lost.is_empty() || chosen.iter().any(|record| record.kind == CATALOG));
        }
    }
}

#[test]
fn when_all_before_it_is_zeroed_and_all_after_it_cut_off() {
    for inner_options in ["", "--parity 5%"] {
        let scratch = Scratch::new();
        let subject = outer(&scratch, 200, inner_options);
        let inner = subject.blocks_of("inner.hfa");
        let first_lost = [0, subject.record(CATALOG, 0).offset];
        for bytes in first_lost.map(|start| subject.zeroed(Some(start..inner.start + 1))) {
            assert_eq!(salvage(&scratch, &subject, &bytes).len(), 3);
            assert_eq!(salvage(&scratch, &subject, &bytes[..inner.end]).len(), 3);
        }
    }
}

#[test]
fn when_the_outer_archive_ends_with_the_inner_trailer() {
    for inner_options in ["", "--parity 5%"] {
        let scratch = Scratch::new();
        let subject = outer(&scratch, 200, inner_options);
        let end = subject.blocks_of("inner.hfa").end;
        assert_eq!(salvage(&scratch, &subject, &subject.bytes[..end]), ["later"]);
        let frameless = subject.zeroed([subject.record(SEGMENT, 0).frame_span()]);
        assert_eq!(salvage(&scratch, &subject, &frameless[..end]), ["later"]);
    }
}
