//! What is intact is delivered, what is lost is named, and nothing wrong is written.

use std::io::Read;

use super::{Subject, middle};
use crate::format::builder::{Builder, Catalog, Entry, Form, archive, changed};
use crate::format::reader::record::{CATALOG, HEADER, INDEX, SEGMENT, TRAILER};
use crate::support::samples::{pages, text};
use crate::support::{METHODS, SOURCES, Sandbox, Source};
use crate::support::{flipped, tree};

const NOTHING: [&str; 0] = [];

#[test]
fn everything_survives_the_loss_of_header_index_and_trailer() {
    let sandbox = Sandbox::new();
    for subject in [Subject::small(&sandbox, ""), Subject::three_catalogs()] {
        let [header, index, trailer] =
            [HEADER, INDEX, TRAILER].map(|it| subject.record(it, 0).span());
        let listing = sandbox.on(Source::File, &subject.bytes, "list").exits(0).stdout;
        let archives = [
            subject.zeroed([header.clone()]),
            subject.zeroed([index.clone()]),
            subject.zeroed([trailer.clone()]),
            subject.zeroed([header.clone(), index.clone(), trailer.clone()]),
            subject.bytes[header.end..].to_vec(),
            subject.bytes[..index.start].to_vec(),
            subject.bytes[..trailer.start].to_vec(),
        ];
        for (bytes, source) in archives.iter().flat_map(|it| SOURCES.map(|source| (it, source))) {
            assert_eq!(sandbox.on(source, bytes, "list").exits(4).says("scan").stdout, listing);
            let verdict = &sandbox.on(source, bytes, "verify --json").exits(4).verdicts()[0];
            assert_eq!(verdict["entries"], subject.archive.entries.len());
            sandbox.extract(source, bytes, "").exits(4).says("scan");
            assert_eq!(subject.lost(&sandbox), NOTHING);
        }
    }
}

#[test]
fn a_lost_catalog_is_named_by_its_range_of_paths() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let catalog = subject.record(CATALOG, 1);
    let both = catalog.offset..subject.record(SEGMENT, 1).span().end;
    let archives = [
        flipped(&subject.bytes, middle(catalog.payload_span())),
        subject.zeroed([catalog.span()]),
        subject.zeroed([both.clone()]),
        [&subject.bytes[..both.start], &subject.bytes[both.end..]].concat(),
    ];
    for bytes in &archives {
        for source in SOURCES {
            let range = "from 'b1' to 'b2'";
            sandbox.on(source, bytes, "verify").exits(4).says(range);
            let listed = sandbox.on(source, bytes, "list").exits(4).says(range);
            assert_eq!(listed.lines(), ["a1", "a2", "c1", "c2"]);
            sandbox.extract(source, bytes, "").exits(4).says(range);
            assert_eq!(subject.lost(&sandbox), ["b1", "b2"]);
        }
    }
}

#[test]
fn without_an_index_a_lost_catalog_is_named_by_its_neighbours() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let bytes =
        subject.zeroed([subject.record(CATALOG, 1).span(), subject.record(INDEX, 0).span()]);
    for source in SOURCES {
        sandbox.on(source, &bytes, "verify").exits(4).says("'a2'").says("'c1'");
    }
}

#[test]
fn verify_goes_on_and_names_each_lost_file() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let bytes = subject.zeroed(["a2", "c1"].map(|name| subject.blocks_of(name)));
    for source in SOURCES {
        let objects = sandbox.on(source, &bytes, "verify --json").exits(4).json();
        let named: Vec<_> = objects.iter().filter_map(|object| object["path"].as_str()).collect();
        assert_eq!(named, ["a2", "c1"]);
        assert_eq!(objects.last().unwrap()["repairable"], false);
    }
}

#[test]
fn a_segment_survives_the_loss_of_its_frame() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let bytes = subject.zeroed((0..3).map(|number| subject.record(SEGMENT, number).frame_span()));
    for source in SOURCES {
        sandbox.extract(source, &bytes, "").exits(4);
        assert_eq!(subject.lost(&sandbox), NOTHING);
    }
}

#[test]
fn repeated_and_swapped_catalogs_are_delivered_once() {
    let sandbox = Sandbox::new();
    let subject = Subject::three_catalogs();
    let [a, b, c] = [0, 1, 2].map(|number| subject.record(CATALOG, number).offset);
    let sound = &subject.bytes;
    let repeated = [&sound[..c], &sound[b..]].concat();
    let swapped = [&sound[..a], &sound[b..c], &sound[a..b], &sound[c..]].concat();
    for bytes in [repeated, swapped] {
        for source in SOURCES {
            assert_eq!(sandbox.on(source, &bytes, "list").exits(4).lines().len(), 6);
            sandbox.extract(source, &bytes, "").exits(4);
            assert_eq!(subject.lost(&sandbox), NOTHING);
        }
    }
}

#[test]
fn a_file_that_fails_its_crc_is_never_written() {
    let sandbox = Sandbox::new();
    let wrong = changed(Entry::file("wrong", text(1, 5000)), |file| file.crc ^= 1);
    let bytes = archive(&[wrong, Entry::file("right", "sound")]);
    for source in SOURCES {
        sandbox.extract(source, &bytes, "").exits(4).says("wrong");
        assert_eq!(tree::files(&sandbox.path("out")), [("right".into(), "sound".into())].into());

        sandbox.write("out/wrong", "what was there");
        sandbox.on(source, &bytes, "extract -C out --overwrite").exits(4).says("wrong");
        assert_eq!(sandbox.read("out/wrong"), b"what was there");
        assert_eq!(sandbox.on(source, &bytes, "cat wrong").exits(4).stdout, b"");
    }
}

#[test]
fn a_bad_byte_in_store_or_huffman_content_costs_its_own_file() {
    let sandbox = Sandbox::new();
    for method in ["store", "huffman"] {
        let subject = Subject::small(&sandbox, &format!("--method {method}"));
        for name in subject.files.keys() {
            let blocks = subject.blocks_of(name);
            for position in [blocks.start, blocks.start + 1, middle(blocks.clone()), blocks.end - 1]
            {
                for source in SOURCES {
                    let bytes = flipped(&subject.bytes, position);
                    sandbox.extract(source, &bytes, "").exits(4).says(&format!("{name}: "));
                    assert_eq!(subject.lost(&sandbox), [name.as_str()]);
                }
            }
        }
    }
}

#[test]
fn a_bad_byte_anywhere_costs_at_most_one_segment() {
    let sandbox = Sandbox::new();
    let subject = Subject::large(&sandbox, "");
    let places = subject.archive.records.iter().flat_map(|record| {
        [middle(record.frame_span()), middle(record.payload_span())].map(|at| (record, at))
    });
    // Turn about, so that frames and payloads each meet both sources.
    let sources = [Source::File, Source::Pipe, Source::Pipe].into_iter().cycle();
    for ((record, position), source) in places.zip(sources) {
        sandbox.extract(source, &flipped(&subject.bytes, position), "").exits(4);
        let catalog = subject.archive.catalogs.iter().rfind(|it| it.offset <= record.offset);
        let at_risk = match record.kind {
            CATALOG | SEGMENT => &catalog.unwrap().entries[..],
            _ => &[],
        };
        for name in subject.lost(&sandbox) {
            assert!(at_risk.iter().any(|it| it.path == name.as_bytes()), "{position} cost {name}");
        }
    }
}

#[test]
fn what_a_killed_pack_had_written_is_salvaged() {
    let sandbox = Sandbox::new();
    let subject = Subject::large(&sandbox, "--method store");
    let mut pack =
        sandbox.hfa_command("pack -o - -C tree . --reproducible --method store").spawn().unwrap();
    // The pipe holds far less than a segment, so the pack cannot finish while it is not read.
    let mut written = vec![0; subject.record(SEGMENT, 0).span().end + 1000];
    let mut pipe = pack.stdout.take().unwrap();
    pipe.read_exact(&mut written).unwrap();
    pack.kill().unwrap();
    pack.wait().unwrap();
    pipe.read_to_end(&mut written).unwrap();
    assert!(written.len() < subject.bytes.len() && subject.bytes.starts_with(&written));

    let mut unwritten: Vec<_> = subject.files.keys().cloned().collect();
    unwritten.retain(|name| subject.blocks_of(name).end > written.len());
    for source in SOURCES {
        sandbox.extract(source, &written, "").exits(4).says("cut short");
        assert_eq!(subject.lost(&sandbox), unwritten);
    }
}

#[test]
fn keep_damaged_writes_the_sound_pieces_and_prints_the_lost_range() {
    for method in METHODS {
        let sandbox = Sandbox::new();
        let image = pages(1, 13 << 20);
        sandbox.write("tree/image", &image);
        let subject = Subject::packed(&sandbox, &format!("--method {method}"));
        let second = &subject.archive.catalogs[1];
        let start = second.piece.as_ref().unwrap().start as usize;
        let lost = start..start + second.entries[0].length as usize;
        let expected = changed(image, |image| image[lost.clone()].fill(0));

        let bytes = flipped(&subject.bytes, middle(subject.record(SEGMENT, 1).payload_span()));
        sandbox.extract(Source::File, &bytes, "").exits(4).says("image");
        assert_eq!(subject.lost(&sandbox), ["image"]);
        for source in SOURCES {
            sandbox.extract(source, &bytes, "--keep-damaged").exits(4).says(&start.to_string());
            let kept = tree::files(&sandbox.path("out"));
            assert!(kept.keys().eq(["image.damaged"]) && kept["image.damaged"] == expected);
        }
    }
}

#[test]
fn keep_damaged_survives_the_loss_of_any_one_catalog_of_a_large_file() {
    let more = |start| Form::More { start, gap: 0, expected_size: 9 };
    let crc = crc32fast::hash(b"onetwosix");
    let last = Form::Last { start: 6, gap: 0, packed_size: 12, crc };
    let pieces = [(more(0), "one"), (more(3), "two"), (last, "six")]
        .map(|(form, content)| Catalog::piece(form, Entry::file("image", content)));
    let bytes = pieces.iter().fold(Builder::new(), Builder::catalog).finish();
    let subject = Subject::new(bytes, [("image".into(), "onetwosix".into())].into());

    let sandbox = Sandbox::new();
    for (number, expected) in ["\0\0\0twosix", "one\0\0\0six", "onetwo\0\0\0"].iter().enumerate() {
        let bytes = subject.zeroed([subject.record(CATALOG, number).span()]);
        for source in SOURCES {
            sandbox.extract(source, &bytes, "").exits(4).says("image");
            assert_eq!(subject.lost(&sandbox), ["image"]);
            sandbox.extract(source, &bytes, "--keep-damaged").exits(4);
            assert_eq!(sandbox.read("out/image.damaged"), expected.as_bytes());
        }
    }
}
