//! `hfa repair` on archives without parity: it saves what survives.

use std::io;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};

use super::{Subject, middle};
use crate::format::builder::{self, Builder, Catalog, Entry, Part, changed, reframed};
use crate::format::fixtures;
use crate::format::reader::record::{CATALOG, HEADER, INDEX, SEGMENT, TRAILER};
use crate::format::reader::{self, Archive};
use crate::support::samples::pages;
use crate::support::{METHODS, Run, Sandbox, Source};
use crate::support::{flipped, tree};

fn repair(sandbox: &Sandbox, damaged: &[u8]) -> Run {
    let run = sandbox.on(Source::File, damaged, "repair -o mended.hfa --force");
    assert!(sandbox.read("input.hfa") == damaged, "the input has changed");
    run
}

/// The output, which both readers must find sound. It is extracted too.
fn mended(sandbox: &Sandbox) -> Archive {
    let bytes = sandbox.read("mended.hfa");
    sandbox.on(Source::File, &bytes, "verify").exits(0);
    sandbox.extract(Source::File, &bytes, "").exits(0);
    reader::read(&bytes).unwrap()
}

fn paths(archive: &Archive) -> Vec<&str> {
    archive.entries.iter().map(|entry| str::from_utf8(&entry.path).unwrap()).collect()
}

#[test]
fn exits_0_when_no_entry_is_lost() {
    let sandbox = Sandbox::new();
    for method in METHODS {
        let subject = Subject::small(&sandbox, &format!("--method {method}"));
        let spans = [HEADER, INDEX, TRAILER].map(|kind| subject.record(kind, 0).span());
        let mut archives = spans.map(|span| subject.zeroed([span])).to_vec();
        archives.push(subject.zeroed([subject.record(SEGMENT, 0).frame_span()]));
        archives.extend([subject.bytes.clone(), [&subject.bytes[..], b"trailing"].concat()]);
        for bytes in archives {
            repair(&sandbox, &bytes).exits(0);
            assert_eq!(paths(&mended(&sandbox)), paths(&subject.archive));
            assert!(subject.lost(&sandbox).is_empty());
        }
    }
}

#[test]
fn exits_3_and_names_a_lost_file() {
    let sandbox = Sandbox::new();
    for method in METHODS {
        let subject = Subject::small(&sandbox, &format!("--method {method}"));
        let bytes = flipped(&subject.bytes, middle(subject.blocks_of("d/c")));
        repair(&sandbox, &bytes).exits(3).says("d/c");
        assert_eq!(paths(&mended(&sandbox)), ["a", "d", "d/b"]);
        assert_eq!(subject.lost(&sandbox), ["d/c"]);
    }
}

#[test]
fn exits_3_and_names_the_range_of_a_lost_catalog() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let bytes = subject.zeroed([subject.record(CATALOG, 1).span()]);
    repair(&sandbox, &bytes).exits(3).says("from 'b1' to 'b2'");
    assert_eq!(paths(&mended(&sandbox)), ["a1", "a2", "c1", "c2"]);
    assert_eq!(subject.lost(&sandbox), ["b1", "b2"]);
}

#[test]
fn exits_3_when_a_cut_may_have_taken_entries() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    repair(&sandbox, &subject.bytes[..subject.record(CATALOG, 2).offset]).exits(3).says("'b2'");
    assert_eq!(paths(&mended(&sandbox)), ["a1", "a2", "b1", "b2"]);
}

#[test]
fn exits_4_and_writes_nothing_when_nothing_survives() {
    let sandbox = Sandbox::new();
    let subject = Subject::small(&sandbox, "");
    let no_catalog = subject.zeroed([subject.record(CATALOG, 0).span()]);
    sandbox.clear("tree");
    for bytes in [no_catalog, Vec::new(), vec![0; 5000], subject.bytes[..40].to_vec()] {
        repair(&sandbox, &bytes).exits(4);
        assert!(tree::files(&sandbox.path("")).keys().eq(["input.hfa"]));
    }
}

#[test]
fn a_large_file_that_lost_a_piece_is_left_out() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/image", pages(1, 13 << 20));
    let subject = Subject::small(&sandbox, "");
    let pieces: Vec<_> = subject.archive.catalogs.iter().filter(|it| it.piece.is_some()).collect();
    assert!(pieces.len() > 1);
    for piece in pieces {
        let mut records = subject.archive.records.iter().skip_while(|it| it.offset < piece.offset);
        for record in [records.next(), records.next()].map(Option::unwrap) {
            let bytes = flipped(&subject.bytes, middle(record.payload_span()));
            repair(&sandbox, &bytes).exits(3).says("image");
            assert_eq!(paths(&mended(&sandbox)), ["a", "d", "d/b", "d/c"]);
            assert_eq!(subject.lost(&sandbox), ["image"]);
        }
    }
}

#[test]
fn hard_links_to_lost_files_are_named_and_left_out() {
    let sandbox = Sandbox::new();
    let links = [Entry::hard_link("to-lost", "lost"), Entry::hard_link("to-kept", "kept")];
    let files = ["lost", "kept"].map(|name| [Entry::file(name, "content")]);
    let bytes = Builder::new().entries(&files[0]).entries(&files[1]).entries(&links).finish();
    let subject = Subject::new(bytes, tree::Files::new());
    for span in [subject.blocks_of("lost"), subject.record(CATALOG, 0).span()] {
        repair(&sandbox, &subject.zeroed([span])).exits(3).says("to-lost");
        assert_eq!(paths(&mended(&sandbox)), ["kept", "to-kept"]);
        assert_eq!(sandbox.read("out/to-kept"), b"content");
    }
}

#[test]
fn metadata_and_holes_are_carried_over() {
    let sandbox = Sandbox::new();
    let file = Entry::sparse("a", b"data", &[(2, 1 << 40)]).mode(0o4711).time(-5, 7);
    let file = file.new_owner(1, 1234, "someone").attributes(&[(1, b"user.a\0value")]);
    let builder = Builder::new().entries(&[file, Entry::symlink("s", "a")]).index();
    repair(&sandbox, &flipped(&builder.clone().trailer(), 0)).exits(0);
    let [before, after] = [builder.trailer(), sandbox.read("mended.hfa")].map(|bytes| {
        let entries = reader::read(&bytes).unwrap().entries.into_iter();
        let facts = entries.map(|it| {
            let times = (it.seconds, it.nanoseconds);
            (
                it.path,
                it.mode,
                times,
                it.owner,
                it.target,
                it.extended_attributes,
                it.length,
                it.crc,
            )
        });
        facts.collect::<Vec<_>>()
    });
    assert_eq!(before, after);
}

#[test]
fn the_input_is_not_replaced_even_by_force() {
    let sandbox = Sandbox::new();
    let damaged = flipped(&Subject::three_catalogs().bytes, 0);
    sandbox.on(Source::File, &damaged, "repair -o ./input.hfa --force").exits(2);
    assert_eq!(sandbox.read("input.hfa"), damaged);
}

/// What is left of an archive whose header and tail are lost.
fn without_header(catalogs: &[Catalog]) -> Vec<u8> {
    let builder = catalogs.iter().fold(Builder::new(), Builder::catalog);
    changed(builder.bytes, |bytes| bytes[..32].fill(0))
}

#[test]
fn catalogs_of_both_formats_and_with_any_numbers_are_all_saved() {
    let sandbox = Sandbox::new();
    let (old, last) = (None, Some(u64::MAX));
    for numbers in [[old, Some(0), Some(1)], [Some(0), old, Some(1)], [Some(5), last, last]] {
        let catalogs = ["a", "b", "c"].into_iter().zip(numbers).map(|(name, number)| {
            let catalog = Catalog::of(&[Entry::file(name, name.repeat(9))]);
            number.into_iter().fold(catalog, |catalog, number| catalog.numbered(number, &[]))
        });
        repair(&sandbox, &without_header(&Vec::from_iter(catalogs))).exits(3);
        assert_eq!(paths(&mended(&sandbox)), ["a", "b", "c"], "{numbers:?}");
        assert_eq!(sandbox.read("out/b"), b"bbbbbbbbb");
    }
}

#[test]
fn a_reference_keeps_its_bytes_when_two_segments_have_its_number() {
    let sandbox = Sandbox::new();
    let files = [Entry::file("b", "new"), Entry::of_parts("c", &[Part::Taken(0, 0, b"new")])];
    let catalogs = [
        Catalog::of(&[Entry::file("a", "old")]).numbered(0, &[]),
        Catalog::of(&files).numbered(0, &[builder::Source::own(0, 3)]),
    ];
    repair(&sandbox, &without_header(&catalogs)).exits(3);
    assert_eq!(paths(&mended(&sandbox)), ["a", "b", "c"]);
    assert_eq!(sandbox.read("out/c"), b"new");
}

#[test]
fn the_copy_of_any_mixture_of_archives_is_sound() {
    let good = fixtures::with_verdict(None).filter(|fixture| fixture.bytes.len() < 1500);
    let good = good.filter(|it| !["most-", "largest-"].iter().any(|word| it.path.contains(word)));
    let archives = Vec::from_iter(good.map(|it| fixtures::read(&it.bytes).unwrap().records));
    let (mut rng, mut copies) = (fastrand::Rng::with_seed(1), 0);
    for case in 0..600 {
        let mut records = Vec::new();
        for archive in [(); 3].map(|()| &archives[rng.usize(..archives.len())]) {
            let start = rng.usize(..3);
            records.extend_from_slice(&archive[start..rng.usize(start..=archive.len())]);
        }
        let open = |bytes| hfa::Archive::from_source(bytes).map(|archive| archive.threads(1));
        let mut copy = Vec::new();
        if open(reframed(&records))
            .and_then(|mut it| hfa::repair(&mut it, &mut copy, &mut ()))
            .is_ok()
        {
            let mut notices = Vec::new();
            let report = open(copy).unwrap().without_bases(true).verify(&mut notices).unwrap();
            assert!(report.is_ok(), "case {case}: {notices:?}");
            copies += 1;
        }
    }
    assert!(copies > 300, "{copies}");
}

/// A file on a failing disk, which gives wrong bytes from some read on.
struct FailingFile {
    bytes: Vec<u8>,
    good_reads: AtomicIsize,
}

impl hfa::ReadAt for FailingFile {
    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let count = self.bytes.read_at(buffer, offset)?;
        if self.good_reads.fetch_sub(1, SeqCst) <= 0 && count > 0 {
            buffer[count / 2] ^= 0x11;
        }
        Ok(count)
    }
}

#[test]
fn a_copy_from_a_failing_disk_is_sound_or_gets_no_name() {
    let (sandbox, subject) = (Sandbox::new(), Subject::three_catalogs());
    let mut refusals = Vec::new();
    for good_reads in 0..100 {
        let file = FailingFile { bytes: subject.bytes.clone(), good_reads: good_reads.into() };
        let name = format!("{good_reads}.hfa");
        let output = hfa::Output::create(sandbox.path(&name)).unwrap();
        match hfa::Archive::from_source(file)
            .and_then(|mut it| hfa::repair(&mut it, output, &mut ()))
        {
            Ok(_) => _ = reader::read(&sandbox.read(&name)).unwrap(),
            Err(error) => {
                assert!(!sandbox.has(&name));
                refusals.push(error.to_string());
            }
        }
    }
    assert!(refusals.iter().any(|why| why.contains("does not read back")), "{refusals:?}");
}
