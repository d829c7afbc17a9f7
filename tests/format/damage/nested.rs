//! An archive stored inside an archive does not fool the scan.

use super::Subject;
use crate::format::reader::record::{CATALOG, SEGMENT};
use crate::support::samples::noise;
use crate::support::{SOURCES, Sandbox};

/// An archive that holds `inner.hfa` byte for byte, with a file on either side.
fn outer(sandbox: &Sandbox, inner_size: usize, inner_options: &str) -> Subject {
    sandbox.write("impostor", noise(1, inner_size));
    let inner = sandbox.pack(&format!("impostor --reproducible {inner_options}"));
    sandbox.write("tree/before", "first\n");
    sandbox.write("tree/inner.hfa", &inner);
    sandbox.write("tree/later", "last\n");
    let subject = Subject::packed(sandbox, "--method store");
    assert!(subject.bytes.windows(100).any(|window| window == &inner[..100]));
    subject
}

/// Returns the files that were lost.
fn salvage(sandbox: &Sandbox, subject: &Subject, bytes: &[u8]) -> Vec<String> {
    let [from_file, from_pipe] = SOURCES.map(|source| {
        let listed = sandbox.on(source, bytes, "list");
        assert!(!listed.lines().contains(&"impostor"), "from a {source:?}: {}", listed.stderr);
        sandbox.extract(source, bytes, "").exits(4);
        subject.lost(sandbox)
    });
    assert_eq!(from_file, from_pipe);
    from_file
}

#[test]
fn whichever_frames_are_destroyed() {
    // The larger one has a segment that is longer than a block.
    for inner_size in [200, 300_000] {
        let sandbox = Sandbox::new();
        let subject = outer(&sandbox, inner_size, "");
        let records = &subject.archive.records;
        for choice in 1..1 << records.len() {
            let chosen = records.iter().enumerate().filter(|(place, _)| choice >> place & 1 == 1);
            let chosen: Vec<_> = chosen.map(|(_, record)| record).collect();
            let bytes = subject.zeroed(chosen.iter().map(|record| record.frame_span()));
            let lost = salvage(&sandbox, &subject, &bytes);
            assert!(lost.is_empty() || chosen.iter().any(|record| record.kind == CATALOG));
        }
    }
}

#[test]
fn when_all_before_it_is_zeroed_and_all_after_it_cut_off() {
    for inner_options in ["", "--parity 5%"] {
        let sandbox = Sandbox::new();
        let subject = outer(&sandbox, 200, inner_options);
        let inner = subject.blocks_of("inner.hfa");
        let first_lost = [0, subject.record(CATALOG, 0).offset];
        for bytes in first_lost.map(|start| subject.zeroed(Some(start..inner.start + 1))) {
            assert_eq!(salvage(&sandbox, &subject, &bytes).len(), 3);
            assert_eq!(salvage(&sandbox, &subject, &bytes[..inner.end]).len(), 3);
        }
    }
}

#[test]
fn when_the_outer_archive_ends_with_the_inner_trailer() {
    for inner_options in ["", "--parity 5%"] {
        let sandbox = Sandbox::new();
        let subject = outer(&sandbox, 200, inner_options);
        let end = subject.blocks_of("inner.hfa").end;
        assert_eq!(salvage(&sandbox, &subject, &subject.bytes[..end]), ["later"]);
        let frameless = subject.zeroed([subject.record(SEGMENT, 0).frame_span()]);
        assert_eq!(salvage(&sandbox, &subject, &frameless[..end]), ["later"]);
    }
}
