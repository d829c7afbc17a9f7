//! References, bases and tables that would lead a reader astray.

use crate::format::builder::tail::{ID, table_payload};
use crate::format::builder::{
    Builder, Catalog, Entry, Form, Part, Source as Segment, changed, varint,
};
use crate::format::fixtures::version_2::{
    self as v2, BASE, HELLO, copy, first, in_base, referring,
};
use crate::format::fixtures::{self, WITH_BASES};
use crate::format::reader::header::REFERENCES;
use crate::format::reader::record::PIECE_MAP;
use crate::format::reader::references::{
    DISTANCES, FORMS, OFFSETS, REFERENCE_LENGTHS, SOURCES as WHICH,
};
use crate::support::{SOURCES, Sandbox, Source};

#[test]
fn no_command_delivers_a_file_with_a_bad_reference() {
    let sandbox = fixtures::sandbox();
    let mut wrong = Vec::new();
    for (name, bytes) in v2::bad::references() {
        for source in SOURCES {
            sandbox.clear("out");
            for line in ["extract b -C out", "cat b", "export -o -", "repack -o new.hfa -f"] {
                let run = sandbox.on(source, &bytes, &format!("{line} {WITH_BASES}"));
                if run.code != Some(4) || sandbox.path("out/b").exists() {
                    wrong.push(format!("{name}, {}: {:?} {:.200}", run.line, run.code, run.stderr));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Archives with `number` in each place that version 2 adds for a count, a size or an offset.
fn promises(number: u64) -> Vec<Vec<u8>> {
    let sound = v2::second(&[Segment::own(0, 6)], copy());
    let counted = changed(sound.payload(), |payload| drop(payload.splice(2..3, varint(number))));
    let mut archives = vec![v2::begun().catalog_as(&sound, &counted).finish()];
    let base = Segment { base: number, ..Segment::own(0, 6) };
    for source in [Segment::own(number, 6), Segment::own(0, number), base] {
        archives.push(referring(&[source], copy()).finish());
    }
    for column in [FORMS, WHICH, OFFSETS, DISTANCES, REFERENCE_LENGTHS] {
        let catalog = changed(sound.clone(), |it| it.columns[column] = varint(number));
        archives.push(v2::begun().catalog(&catalog).finish());
    }
    for column in [0, 1] {
        let builder = v2::begun().catalog(&sound);
        archives.push(changed(builder, |it| it.segments[0][column] = number).finish());
    }
    archives
}

#[test]
fn no_number_of_version_2_is_believed() {
    let numbers = [1 << 12, 1 << 22, 1 << 31, 1 << 32, (1 << 32) + 6, i64::MAX as u64, u64::MAX];
    let archives: Vec<_> = numbers.into_iter().flat_map(promises).collect();
    assert!(archives.iter().all(|bytes| crate::format::reader::read(bytes).is_err()));
    for source in SOURCES {
        let verdicts = Sandbox::capped().verify_all(source, &archives).exits(4).verdicts();
        assert_eq!(verdicts.iter().filter(|it| it["ok"] == false).count(), archives.len());
    }
}

#[test]
fn the_name_of_a_base_does_not_lead_out_of_the_folder() {
    let sandbox = Sandbox::capped();
    let [(_, base), _] = v2::bases();
    let absolute = sandbox.path("outside/x").into_os_string().into_string().unwrap();
    sandbox.write("outside/x", &base);
    sandbox.write("inner/deeper/x", &base);
    for name in ["../outside/x", "deeper/../../outside/x", "deeper/x", &absolute, "..", ".", "x\0"]
    {
        let bytes = referring(&[in_base()], copy()).base(BASE, name).finish();
        sandbox.write("inner/child.hfa", &bytes);
        let runs = || {
            [
                sandbox.hfa("cat inner/child.hfa b"),
                sandbox.hfa_with_input("cat - b --bases inner", &bytes),
            ]
        };
        for run in runs() {
            assert!(run.exits(2).says("base").stdout.is_empty(), "{name}");
        }
        // The name is only a hint, so the archive is sound once its base is found by id.
        sandbox.write("inner/renamed.hfa", &base);
        for run in runs() {
            assert_eq!(run.exits(0).stdout, HELLO, "{name}");
        }
        std::fs::remove_file(sandbox.path("inner/renamed.hfa")).unwrap();
    }
}

#[test]
fn archives_that_name_each_other_or_themselves_are_not_followed_in_circles() {
    let sandbox = Sandbox::capped();
    sandbox.write("tree/a", HELLO);
    // With the number 1, the source is the other's catalog that has only a reference.
    for (number, code) in [(0, 0), (1, 4)] {
        let naming = |own, other, name| {
            let source = Segment::in_base(other, number, &first());
            let builder = referring(&[source], copy()).base(other, name);
            builder.summary_with(|summary| summary.id = own).finish()
        };
        sandbox.write("parent.hfa", naming(BASE, ID, "child.hfa"));
        sandbox.write("child.hfa", naming(ID, BASE, "parent.hfa"));
        sandbox.write("own.hfa", naming([7; 16], [7; 16], "own.hfa"));
        for name in ["child.hfa", "own.hfa"] {
            let from_pipe = sandbox.hfa_with_input("cat - b --bases .", &sandbox.read(name));
            for run in [sandbox.hfa(&format!("cat {name} b")), from_pipe] {
                assert_eq!(run.exits(code).stdout, if code == 0 { HELLO } else { b"" });
            }
            let packed = sandbox.hfa(&format!("pack tree --base {name} -o next.hfa -f"));
            assert!(matches!(packed.code, Some(0 | 2 | 4)), "{}", packed.stderr);
            if packed.code == Some(0) {
                assert_eq!(sandbox.hfa("cat next.hfa tree/a").exits(0).stdout, HELLO);
            }
        }
    }
}

#[test]
fn a_false_segment_table_does_not_bring_other_bytes() {
    let other = Catalog::of(&[Entry::file("c", "again\n")]).numbered(1, &[]);
    let taken = Entry::of_parts("b", &[Part::Taken(0, 0, b"again\n")]);
    let last = Catalog::of(&[taken]).numbered(2, &[Segment::own(0, 6)]);
    let builder = v2::begun().catalog(&other).catalog(&last);
    let bytes = changed(builder, |it| it.segments[0][1] = it.segments[1][1]).finish();
    for source in SOURCES {
        assert_eq!(Sandbox::capped().on(source, &bytes, "cat b").exits(4).stdout, b"");
    }
}

#[test]
fn a_false_piece_map_is_not_damage_and_misleads_no_range() {
    let mut builder = Builder::version_2(REFERENCES);
    let (mut offsets, mut number) = (Vec::new(), 0);
    for (path, content) in [("a", "ONETWOSIX"), ("b", "onetwosix")] {
        let crc = crc32fast::hash(content.as_bytes());
        for start in [0, 3, 6] {
            let form = match start {
                6 => Form::Last { start, gap: 0, packed_size: 12, crc },
                _ => Form::More { start, gap: 0, expected_size: 9 },
            };
            let piece = Entry::file(path, &content[start as usize..][..3]);
            offsets.push(builder.position());
            builder = builder.catalog(&Catalog::piece(form, piece).numbered(number, &[]));
            number += 1;
        }
    }
    let [_, other_file, _, _, middle, last] = offsets[..] else { unreachable!() };
    let tables: [&[[u64; 2]]; 7] = [
        &[[middle, 3], [last, 6]],
        &[[last, 3]],
        &[[middle, 1], [last, 2]],
        &[[middle, 5], [last, 8]],
        &[[other_file, 3]],
        &[[middle + 1, 3], [last, 6]],
        &[[last, 6], [middle, 3], [u64::MAX, u64::MAX]],
    ];
    let sandbox = Sandbox::capped();
    for payload in tables.map(table_payload).into_iter().chain([vec![0x80]]) {
        let tail = builder.clone().index().record(PIECE_MAP, &payload);
        let bytes = tail.segment_table().summary().trailer();
        sandbox.on(Source::File, &bytes, "verify").exits(0);
        assert_eq!(sandbox.on(Source::File, &bytes, "cat b --range 4-7").exits(0).stdout, b"wosi");
    }
}
