//! What a repaired or repacked copy keeps of its original.

use serde_json::Value;

use crate::support::{MIB, Sandbox, noise, objects};

const FRAME: usize = 25;
const CATALOG: u8 = 2;
const SEGMENT: u8 = 3;
const ROOT_FOLDER: u8 = 0x90;

/// Splits a sound archive into its records, each with its frame.
fn records(mut archive: &[u8]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    while !archive.is_empty() {
        let length = u32::from_le_bytes(archive[13..17].try_into().unwrap());
        all.push(archive.split_off(..FRAME + length as usize).unwrap().to_vec());
    }
    all
}

/// Changes the records of an archive. `change` also gets the indexes of those of `kind`.
fn edit(sandbox: &Sandbox, name: &str, kind: u8, change: impl FnOnce(&mut Vec<Vec<u8>>, &[usize])) {
    let mut all = records(&sandbox.read(name));
    let indexes = Vec::from_iter((0..all.len()).filter(|&index| all[index][4] == kind));
    change(&mut all, &indexes);
    sandbox.write(name, all.concat());
}

fn spoil(bytes: &mut [u8]) {
    bytes[..4].iter_mut().for_each(|byte| *byte ^= 0xff);
}

fn info(sandbox: &Sandbox, archive: &str) -> Value {
    objects(&sandbox.ok(&format!("hfa info --json {archive}"))).remove(0)
}

#[test]
fn repair_keeps_the_summary_when_the_header_or_the_trailer_is_lost() {
    let sandbox = Sandbox::with_archive();
    for options in ["--label kept", "--reproducible"] {
        for is_header in [true, false] {
            sandbox.ok(&format!("hfa pack t -f -o sun.hfa --dedup {options}"));
            let (before, mut bytes) = (info(&sandbox, "sun.hfa"), sandbox.read("sun.hfa"));
            let at = if is_header { 30 } else { bytes.len() - 10 };
            spoil(&mut bytes[at..]);
            sandbox.write("sun.hfa", bytes);
            sandbox.run("hfa repair sun.hfa -f -o copy.hfa").exits(0);
            let after = info(&sandbox, "copy.hfa");
            for key in ["id", "label", "created", "complete"] {
                assert_eq!(before[key], after[key], "{key} with {options}");
            }
        }
    }
}

#[test]
fn repair_keeps_the_whole_segments_of_a_lost_file_for_later_nights() {
    let sandbox = Sandbox::new();
    let mut disk = noise(1, 5 * MIB);
    sandbox.write("t/disk", &disk);
    sandbox.ok("echo other > t/other; hfa pack t -o sun.hfa --dedup --method store");
    disk[..2 * MIB].copy_from_slice(&noise(2, 2 * MIB));
    sandbox.write("t/disk", &disk);
    sandbox.ok("hfa pack t -o mon.hfa --base sun.hfa --method store");
    edit(&sandbox, "sun.hfa", SEGMENT, |all, segments| spoil(&mut all[segments[0]][1000..]));
    sandbox.run("hfa repair sun.hfa -o copy").exits(3).says("keep the damaged file");
    sandbox.ok("mv copy sun.hfa; hfa diff mon.hfa; hfa verify -q sun.hfa");
    assert_eq!(sandbox.words("hfa list sun.hfa; cat sun.hfa | hfa list -"), "t t/other t t/other");
    sandbox.ok(
        "hfa extract -q sun.hfa -C out; hfa pack t -o tue.hfa --base sun.hfa; hfa diff tue.hfa",
    );
    assert_eq!(sandbox.names("out"), "t t/other");
}

#[test]
fn the_copy_of_an_archive_with_swapped_or_dropped_records_is_sound() {
    let sandbox = Sandbox::new();
    for seed in 0..4 {
        sandbox.write(&format!("t/{seed}"), noise(seed, MIB + 1000));
    }
    sandbox.ok("cp t/0 t/twin; hfa pack t --dedup --method store");
    for (first, is_swap) in [(0, true), (1, true), (0, false), (2, false)] {
        sandbox.ok("cp t.hfa bad.hfa");
        edit(&sandbox, "bad.hfa", CATALOG, |all, catalogs| {
            let [start, middle, end] = [0, 1, 2].map(|step| catalogs[first + step]);
            if is_swap {
                all[start..end].rotate_left(middle - start);
            } else {
                all.drain(start..middle);
            }
        });
        sandbox.run("hfa repair -q bad.hfa -f -o copy.hfa || test $? = 3").exits(0);
        sandbox.ok("hfa verify -q copy.hfa; hfa cat copy.hfa t/3 | cmp - t/3");
    }
}

#[test]
fn extracting_one_path_reports_a_damaged_root_folder() {
    let sandbox = Sandbox::with_archive();
    for at in [5, FRAME] {
        sandbox.ok("hfa pack -C t . -f -o root.hfa");
        edit(&sandbox, "root.hfa", ROOT_FOLDER, |all, roots| spoil(&mut all[roots[0]][at..]));
        sandbox.run(&format!("hfa extract root.hfa a -C out{at}")).exits(4).says("root folder");
    }
}

#[test]
fn a_hard_link_without_its_target_gets_the_right_content() {
    let sandbox = Sandbox::new();
    for (seed, len) in [0, 10, 5000, 3 * MIB, 70_000, 20].into_iter().enumerate() {
        sandbox.write(&format!("t/first/{seed}"), noise(seed as u64, len));
    }
    sandbox.ok("ln -s 1 t/first/link; cp -al t/first t/second; ln t/first/3 t/second/again
                hfa pack t --method store --dedup; hfa diff t.hfa t/second
                hfa repack t.hfa t/second -o part.hfa; hfa extract part.hfa -C out
                mkdir tar; hfa export t.hfa t/second -o - | tar -xC tar
                diff -r t/second out/t/second; diff -r t/second tar/t/second");
}

#[test]
fn repack_keeps_the_date_unless_it_is_to_be_reproducible() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("HFA_NOW=1000 hfa pack t -f --dedup; hfa repack t.hfa -o file.hfa --dedup
                cat t.hfa | hfa repack - t/a -o pipe.hfa --dedup
                hfa repack t.hfa -o alike.hfa --dedup --reproducible");
    let dates =
        ["file.hfa", "pipe.hfa", "alike.hfa"].map(|name| info(&sandbox, name)["created"].as_i64());
    assert_eq!(dates, [Some(1000), Some(1000), None]);
}

#[test]
fn a_copy_in_format_1_keeps_the_date_through_further_copies() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("HFA_NOW=1000 hfa pack t -f --dedup --label kept; hfa repack t.hfa -o one.hfa
                cat one.hfa | hfa repack - -o piped.hfa; hfa repack one.hfa -o two.hfa --dedup
                head -c -1 one.hfa > cut.hfa; hfa repair -q cut.hfa -o mended.hfa
                hfa repack t.hfa -o alike.hfa --reproducible");
    let original = info(&sandbox, "t.hfa");
    for (name, version) in [("one.hfa", 1), ("piped.hfa", 1), ("two.hfa", 2), ("mended.hfa", 1)] {
        let copy = info(&sandbox, name);
        assert_eq!(copy["version"], version);
        for key in ["created", "host", "label"] {
            assert_eq!(copy[key], original[key], "{key} of {name}");
        }
    }
    assert!(info(&sandbox, "alike.hfa")["created"].is_null());
}
