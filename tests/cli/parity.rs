//! Parity and repair, through the command.

use std::fs;

use fastrand::Rng;

use crate::support::{MIB, Run, Sandbox, noise};

const SECTOR: usize = 4096;

/// A folder `tree` of incompressible files, and its archive.
struct Backup {
    sandbox: Sandbox,
    files: Vec<Vec<u8>>,
    archive: Vec<u8>,
}

impl Backup {
    /// The archive is written to a pipe.
    fn new(count: usize, size: usize, options: &str) -> Self {
        let sandbox = Sandbox::new();
        let files: Vec<_> = (0..count).map(|number| noise(number as u64, size)).collect();
        for (number, content) in files.iter().enumerate() {
            sandbox.write(&format!("tree/{number}"), content);
        }
        let archive = sandbox.pack(&format!("tree {options}"));
        Self { sandbox, files, archive }
    }

    #[track_caller]
    fn run(&self, line: &str, code: i32) -> Run {
        self.sandbox.hfa(line).exits(code)
    }

    /// The archive with every byte changed in each burst, given as a start and a length.
    fn spoiled(&self, bursts: impl IntoIterator<Item = (usize, usize)>) -> Vec<u8> {
        let mut bytes = self.archive.clone();
        for (start, length) in bursts {
            bytes[start..].iter_mut().take(length).for_each(|byte| *byte ^= 0x55);
        }
        bytes
    }

    fn store(&self, damaged: &[u8]) {
        self.sandbox.write("bad.hfa", damaged);
    }

    #[track_caller]
    fn is_repairable(&self) -> bool {
        let summary = self.run("verify --json bad.hfa", 4).json().pop().unwrap();
        assert_eq!(summary["ok"], false);
        summary["repairable"].as_bool().unwrap()
    }

    #[track_caller]
    fn assert_repairs(&self, damaged: &[u8]) {
        self.store(damaged);
        assert!(self.is_repairable());
        assert!(self.run("repair bad.hfa -o -", 0).stdout == self.archive, "the bytes differ");
    }

    fn has_restored(&self, number: usize) -> bool {
        let content = fs::read(self.sandbox.path(&format!("out/tree/{number}"))).ok();
        assert!(content.as_ref().is_none_or(|content| *content == self.files[number]));
        content.is_some()
    }
}

#[test]
fn five_percent_adds_at_most_six_and_is_the_same_in_a_file_on_any_threads() {
    let backup = Backup::new(20, 1_000_000, "--parity 5%");
    let plain = backup.run("pack tree -o -", 0).stdout.len();
    assert!((plain * 105 / 100..=plain * 106 / 100).contains(&backup.archive.len()));
    backup.run("pack tree -o a.hfa --parity 5% -j 1", 0);
    assert!(backup.sandbox.read("a.hfa") == backup.archive);
    backup.run("verify a.hfa", 0);
}

#[test]
fn scattered_bytes_and_both_ends_are_repaired() {
    let backup = Backup::new(19, 1_000_000, "--parity 5%");
    let (mut rng, size) = (Rng::with_seed(2), backup.archive.len());
    let scattered = (0..50).map(|_| (rng.usize(..size), 1));
    let damaged = backup.spoiled(scattered.chain([(0, SECTOR), (size - SECTOR, SECTOR)]));
    backup.assert_repairs(&damaged);
    backup.assert_repairs(&damaged[..size - SECTOR]);
    backup.assert_repairs(&damaged[SECTOR..size - SECTOR]);
}

#[test]
fn a_burst_of_three_percent_is_repaired() {
    let backup = Backup::new(6, MIB, "--parity 5%");
    let size = backup.archive.len();
    for percent in [0, 40, 93, 97] {
        backup.assert_repairs(&backup.spoiled([(size * percent / 100, size * 3 / 100)]));
    }
}

#[test]
fn bursts_in_two_groups_are_repaired() {
    let backup = Backup::new(1, 130 * MIB, "--parity 5% --method store");
    let burst = 64 * MIB * 3 / 100;
    backup.assert_repairs(&backup.spoiled([(MIB, burst), (100 * MIB, burst)]));
}

#[test]
fn a_small_archive_survives_any_sector() {
    for (count, size) in [(1, 10), (5, 6000)] {
        let backup = Backup::new(count, size, "--parity 5%");
        for start in (0..backup.archive.len()).step_by(SECTOR) {
            backup.assert_repairs(&backup.spoiled([(start, SECTOR)]));
        }
        backup.assert_repairs(&backup.archive[SECTOR..]);
        backup.assert_repairs(&backup.archive[..backup.archive.len() - SECTOR]);
        backup.assert_repairs(&[&backup.archive[..], b"more"].concat());
    }
}

#[test]
fn extract_and_cat_mend_on_the_fly_and_report_it() {
    for method in ["lz", "huffman", "store"] {
        let backup = Backup::new(3, 200_000, &format!("--parity 5% --method {method}"));
        let damaged = backup.spoiled([(0, 100), (300_000, 1000)]);
        let inside_only = backup.spoiled([(300_000, 1000)]);
        for damaged in [&inside_only[..], &damaged, &damaged[SECTOR..]] {
            backup.store(damaged);
            assert!(backup.run("cat bad.hfa tree/1", 4).stdout == backup.files[1]);
            backup.run("extract bad.hfa -C out", 4);
            assert!((0..3).all(|number| backup.has_restored(number)));
            backup.sandbox.clear("out");
        }
    }
}

#[test]
fn beyond_reach_repair_keeps_the_survivors_and_names_the_rest() {
    for parity in ["--parity 5%", ""] {
        let backup = Backup::new(3, 200_000, &format!("--method store {parity}"));
        let damaged = backup.spoiled([(250_000, 100_000)]);
        backup.store(&damaged);
        assert!(!backup.is_repairable());
        backup.run("repair bad.hfa -o saved.hfa", 3).says("tree/1");
        assert!(backup.sandbox.read("bad.hfa") == damaged);
        let piped = backup.run("repair bad.hfa -o -", 3).stdout;
        assert!(backup.sandbox.read("saved.hfa") == piped);
        backup.run("verify saved.hfa", 0);
        backup.run("extract saved.hfa -C out", 0);
        assert_eq!([0, 1, 2].map(|number| backup.has_restored(number)), [true, false, true]);
    }
}
