//! Limits that are passed, numbers that promise more than there is, and `--max-size`.

use crate::format::builder::{Builder, Catalog, Entry, Form, archive, changed, varint};
use crate::format::fixtures;
use crate::format::reader::columns::{DENSE, EXTRAS, HAS_ATTRIBUTES, HAS_HOLES};
use crate::format::reader::{self, verdict::Verdict};
use crate::support::tree;
use crate::support::{SOURCES, Sandbox, Source};

#[test]
fn every_command_refuses_what_is_over_a_limit() {
    let sandbox = Sandbox::capped();
    for fixture in fixtures::with_verdict(Some(Verdict::OverLimit)) {
        println!("{}", fixture.path);
        sandbox.on(Source::File, &fixture.bytes, "repair -o mended.hfa").exits(2).says("limit");
        for command in ["list", "info", "extract -C out --overwrite"] {
            sandbox.on(Source::Pipe, &fixture.bytes, command).exits(2).says("limit");
            // From a file these go by the index, which may lead them past the record at fault.
            let run = sandbox.on(Source::File, &fixture.bytes, command);
            let has = |words: &[&str]| words.iter().any(|it| fixture.path.contains(it));
            let is_in_summary = has(&["v2-host", "v2-label", "v2-name", "v2-base"]);
            let is_passed =
                has(&["payload", "expected-size"]) || command == "list" && is_in_summary;
            if run.code != Some(0) || !is_passed {
                run.exits(2).says("limit");
            }
        }
    }
}

#[test]
fn extract_reports_every_bad_fixture_and_writes_only_files_with_sound_crcs() {
    let sandbox = fixtures::sandbox();
    let mut wrong = Vec::new();
    for fixture in fixtures::with_verdict(Some(Verdict::Damaged)) {
        for source in SOURCES {
            let run = sandbox.extract(source, &fixture.bytes, fixtures::WITH_BASES);
            if run.code != Some(4) {
                wrong.push(format!("{} from a {source:?}: {:?}", fixture.path, run.code));
            }
            for content in tree::files(&sandbox.path("out")).into_values() {
                let sound = ["hello\n", "again\n", "abc", "\0\x01\x02", "two", "onetwo"];
                if !sound.iter().any(|it| it.as_bytes() == content) {
                    wrong.push(format!("{} wrote {:.20}", fixture.path, content.escape_ascii()));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Archives with `number` in each place that holds a count or a length.
fn promises(number: u64) -> Vec<Vec<u8>> {
    let file = || Entry::file("a", "hello\n");
    let one = |catalog: Catalog| Builder::new().catalog(&catalog).finish();
    let after = |before: &[u8]| [before, &varint(number)].concat();
    let folder = Catalog::of(&[Entry::folder("d")]);
    let mut archives = vec![
        one(changed(folder.clone(), |it| it.form = Form::Whole { count: number })),
        one(Catalog::piece(Form::More { start: 0, gap: number, expected_size: number }, file())),
        one(Catalog::piece(Form::Last { start: number, gap: 0, packed_size: 7, crc: 0 }, file())),
        one(Catalog::piece(Form::Last { start: 0, gap: 0, packed_size: number, crc: 0 }, file())),
        archive(&[Entry { extras: after(&[]), ..file().flag(HAS_HOLES) }]),
        archive(&[Entry { extras: after(&[1, 0]), ..file().flag(HAS_HOLES) }]),
        archive(&[Entry { extras: after(&[1]), ..file().flag(HAS_ATTRIBUTES) }]),
        archive(&[Entry { extras: after(&[0, 0]), owner: 1, ..file() }]),
        archive(&[Entry { extras: after(&[]), ..Entry::symlink("s", "") }]),
    ];
    // Not the seconds, which may be any number, nor the nanoseconds, which may be large.
    for column in [1, 3, 4, 7, 8, EXTRAS] {
        archives.push(one(changed(Catalog::of(&[file()]), |it| it.columns[column] = after(&[]))));
    }
    for (column, which) in [(0, 0), (0, 1), (2, 0), (2, 1), (EXTRAS, 0), (EXTRAS, 1)] {
        let payload = folder.payload_with(|sizes| sizes[column][which] = number);
        archives.push(Builder::new().catalog_alone(&folder, &payload).finish());
    }
    archives
}

#[test]
fn no_count_or_length_is_believed() {
    let sandbox = Sandbox::capped();
    let numbers = [1 << 16, 1 << 24, 1 << 31, 1 << 32, (1 << 32) + 1, i64::MAX as u64, u64::MAX];
    let archives: Vec<_> = numbers.into_iter().flat_map(promises).collect();
    assert!(archives.iter().all(|bytes| reader::read(bytes).is_err()));
    for source in SOURCES {
        let verdicts = sandbox.verify_all(source, &archives).exits(4).verdicts();
        assert_eq!(
            verdicts.iter().filter(|verdict| verdict["ok"] == false).count(),
            archives.len()
        );
    }
    for (case, bytes) in archives.iter().enumerate() {
        let run = sandbox.extract(SOURCES[case % 2], bytes, "");
        assert!(matches!(run.code, Some(2 | 4)), "case {case}: {:?} {}", run.code, run.stderr);
        assert!(tree::walk(&sandbox.path("out")).is_empty(), "case {case}");
    }
}

#[test]
fn a_length_gets_no_memory_until_its_bytes_are_there() {
    const LENGTH: u64 = 60 << 20;
    let file = |size, packed| {
        changed(Catalog::of(&[Entry::file("a", "hello\n")]), |catalog| {
            (catalog.columns[7], catalog.columns[8]) = (varint(size), varint(packed));
        })
    };
    let long_frame =
        |fields: &mut [u8]| fields[13..17].copy_from_slice(&(LENGTH as u32).to_le_bytes());
    let misplaced_frame = Builder::new().record_with(0x03, b"", long_frame).bytes.split_off(32);
    let (folder, long_segment) = (Catalog::of(&[Entry::folder("d")]), file(LENGTH, LENGTH));
    let long_column = folder.payload_with(|sizes| sizes[2][0] = 31 << 20);
    let archives = [
        Builder::new().catalog(&file(LENGTH, 7)).finish(),
        Builder::new().catalog_alone(&long_segment, &long_segment.payload()).bytes,
        Builder::new().catalog_alone(&folder, &long_column).finish(),
        Builder::new().record_with(0x02, b"", long_frame).bytes,
        [&Builder::new().bytes[..], b"damage", &misplaced_frame].concat(),
    ];
    let sandbox = Sandbox::new();
    for (case, bytes) in archives.iter().enumerate() {
        for source in SOURCES {
            let run = sandbox.on(source, bytes, "verify --max-memory 32M").exits(4);
            assert!(!run.stderr.contains("over --max-memory"), "case {case}: {}", run.stderr);
        }
    }
}

#[test]
fn many_of_the_largest_segments_need_no_more_memory_than_a_few() {
    let catalog = Catalog::of(&[Entry::file("a", vec![b'x'; 64 << 20])]);
    let bytes = [&catalog; 10].into_iter().fold(Builder::new(), Builder::catalog).finish();
    for source in SOURCES {
        Sandbox::capped().on(source, &bytes, "verify").exits(0);
    }
}

#[test]
fn many_of_the_largest_catalogs_need_no_more_memory_than_a_few() {
    let laden = Entry::folder("d").attributes(&[(1, &[b"a\0", &vec![b'x'; 7 << 20][..]].concat())]);
    let catalog = Catalog::of(&vec![laden; 4]);
    let payload = catalog.payload();
    let add = |builder: Builder, _| builder.catalog_alone(&catalog, &payload);
    let bytes = (0..24).fold(Builder::new(), add).finish();
    for source in SOURCES {
        Sandbox::capped().on(source, &bytes, "verify").exits(0);
    }
    assert_eq!(Sandbox::capped().on(Source::File, &bytes, "list").exits(0).lines(), ["d"]);
}

#[test]
fn a_flood_of_markers_and_frames_is_scanned_in_bounded_time() {
    let sandbox = Sandbox::capped();
    // Sound frames in the wrong place, each of which claims most of what follows as its payload.
    let claim = |fields: &mut [u8]| fields[13..17].copy_from_slice(&(2u32 << 20).to_le_bytes());
    let frame = Builder::new().record_with(0x03, b"", claim).bytes.split_off(32);
    let frames = [&frame[..], b"x"].concat().repeat(160_000);
    for flood in [b"\x89HFA".repeat(1 << 18), frames] {
        let bytes = [&Builder::new().bytes[..], b"damage", &flood].concat();
        for source in SOURCES {
            sandbox.on(source, &bytes, "verify").exits(4);
        }
    }
}

fn bytes_restored(sandbox: &Sandbox) -> u64 {
    let entries = tree::walk(&sandbox.path("out")).into_iter().map(|(_, metadata)| metadata);
    entries.filter(|metadata| metadata.is_file()).map(|metadata| metadata.len()).sum()
}

#[test]
fn max_size_bounds_what_is_restored() {
    let sandbox = Sandbox::capped();
    let content = vec![b'x'; 400_000];
    let files = ["a", "b", "c", "d"].map(|name| Entry::file(name, &content));
    let modest = |start| Form::More { start, gap: 0, expected_size: 1 };
    let pieces =
        [0, 1, 2, 3].map(|number| Catalog::piece(modest(number * 400_000), files[0].clone()));
    let bombs = [
        archive(&files),
        files.chunks(1).fold(Builder::new(), Builder::entries).finish(),
        changed(Builder::new().entries(&files), |builder| builder.size = 1).finish(),
        pieces.iter().fold(Builder::new(), Builder::catalog).finish(),
        archive(&[Entry::sparse("a", b"x", &[(0, 20 << 20)])]),
        archive(&[Entry::sparse("a", b"x", &[(0, 20 << 20)]).flag(DENSE)]),
    ];
    for source in SOURCES {
        for (case, bytes) in bombs.iter().enumerate() {
            println!("case {case} from a {source:?}");
            sandbox
                .extract(source, bytes, "--max-size 1M --keep-damaged")
                .exits(2)
                .says("--max-size");
            assert!(bytes_restored(&sandbox) <= 1 << 20);
        }
        sandbox.extract(source, &bombs[0], "--max-size 1600000").exits(0);
        assert_eq!(bytes_restored(&sandbox), 1_600_000);
        sandbox.extract(source, &bombs[0], "--max-size 1599999").exits(2);
        sandbox.extract(source, &bombs[1], "--max-size 1M a b").exits(0);
    }
}

#[test]
fn max_size_counts_gaps_and_the_zeros_of_a_damaged_file() {
    let sandbox = Sandbox::capped();
    let far = 20 << 20;
    for (start, gap, expected_size) in [(0, far, 0), (far, 0, 0), (0, 0, far)] {
        let piece = Catalog::piece(Form::More { start, gap, expected_size }, Entry::file("a", "x"));
        for source in SOURCES {
            let bytes = Builder::new().catalog(&piece).finish();
            let run = sandbox.extract(source, &bytes, "--max-size 1M --keep-damaged");
            assert!(matches!(run.code, Some(2 | 4)), "{}", run.stderr);
            assert!(bytes_restored(&sandbox) <= 1 << 20, "{start} {gap} {expected_size}");
        }
    }
}
