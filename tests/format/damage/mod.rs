//! What the command does with archives that were damaged by accident.

mod bits;
mod nested;
mod notice;
mod repair;
mod salvage;

use std::ops::Range;

use crate::format::builder::{Builder, Entry};
use crate::format::reader::record::Record;
use crate::format::reader::{self, Archive};
use crate::support::Sandbox;
use crate::support::samples::{pages, text};
use crate::support::tree::{self, Files};

/// A sound archive, taken apart, and the files that it should restore.
struct Subject {
    bytes: Vec<u8>,
    archive: Archive,
    files: Files,
}

impl Subject {
    fn new(bytes: Vec<u8>, files: Files) -> Self {
        Subject { archive: reader::read(&bytes).unwrap(), bytes, files }
    }

    /// Packs the content of the folder `tree`.
    fn packed(sandbox: &Sandbox, options: &str) -> Self {
        let bytes = sandbox.pack(&format!("-C tree . --reproducible {options}"));
        Subject::new(bytes, tree::files(&sandbox.path("tree")))
    }

    /// Three files in a few hundred bytes.
    fn small(sandbox: &Sandbox, options: &str) -> Self {
        sandbox.write("tree/a", text(1, 60).repeat(4));
        sandbox.write("tree/d/b", text(2, 90));
        sandbox.write("tree/d/c", "short\n");
        Subject::packed(sandbox, options)
    }

    /// Forty files in several segments.
    fn large(sandbox: &Sandbox, options: &str) -> Self {
        for number in 10..50 {
            sandbox.write(&format!("tree/{number}"), pages(number, 250_000));
        }
        let subject = Subject::packed(sandbox, options);
        assert!(subject.archive.catalogs.len() > 1);
        subject
    }

    /// Catalogs of equal size for `a1` and `a2`, `b1` and `b2`, and `c1` and `c2`.
    fn three_catalogs() -> Self {
        let names = ["a1", "a2", "b1", "b2", "c1", "c2"];
        let files: Files = names.map(|name| (name.into(), name.repeat(9).into())).into();
        let entries = names.map(|name| Entry::file(name, &files[name]));
        Subject::new(entries.chunks(2).fold(Builder::new(), Builder::entries).finish(), files)
    }

    fn record(&self, kind: u8, number: usize) -> &Record {
        self.archive.records_of(kind)[number]
    }

    fn zeroed(&self, ranges: impl IntoIterator<Item = Range<usize>>) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        ranges.into_iter().for_each(|range| bytes[range].fill(0));
        bytes
    }

    /// Where the blocks of a file lie, if it is not in pieces.
    fn blocks_of(&self, path: &str) -> Range<usize> {
        for catalog in &self.archive.catalogs {
            let segment = self.archive.records.iter().find(|it| it.offset > catalog.offset);
            let mut start = segment.unwrap().payload_span().start;
            for entry in &catalog.entries {
                let end = start + entry.packed_size as usize;
                if entry.path == path.as_bytes() {
                    return start..end;
                }
                start = end;
            }
        }
        panic!("no entry {path}");
    }

    /// The files that the folder `out` lacks. Those that it has must be right.
    #[track_caller]
    fn lost(&self, sandbox: &Sandbox) -> Vec<String> {
        tree::missing(&sandbox.path("out"), &self.files)
    }
}

fn middle(range: Range<usize>) -> usize {
    range.start.midpoint(range.end)
}
