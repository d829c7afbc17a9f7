//! A folder of nights beside restic and borg: its space over years, and the time to read it.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::scratch::{Scratch, megabytes};
use crate::server::{Reply, Server};

/// What is added to each request when a night is restored from a server.
const LATENCY: Duration = Duration::from_millis(50);
const BACKUP: &str = "hfa backup live -o hfa --state state";
const RESTIC: &str = "restic -q -r restic --cache-dir cache";

/// A number of nights, or with `$HFA_BENCH_SHRINK` that many times fewer, to try the script.
fn nights(count: usize) -> usize {
    let shrink = std::env::var("HFA_BENCH_SHRINK").ok().and_then(|text| text.parse().ok());
    (count / shrink.unwrap_or(1_usize)).max(4)
}

/// The start of a line that runs on this night, counted from 2020. `$T` is its time.
fn on(night: usize) -> String {
    format!("T=$(date -u -d '2020-01-01 03:00 UTC +{night} days' '+%F %T'); export TZ=UTC;")
}

fn start_peers(scratch: &Scratch) {
    scratch.run(&format!("{RESTIC} init; borg init -e none borg"));
}

/// Backs up `live` with each tool.
fn back_up(scratch: &Scratch, night: usize, hfa_flags: &str) {
    scratch.run(&format!(
        "{} {BACKUP} --time \"$T\" {hfa_flags}
         {RESTIC} backup live --time \"$T\"
         borg create -C zstd,3 --timestamp \"${{T/ /T}}\" borg::{night} live",
        on(night)
    ));
}

/// The tree keeps its size: what is edited is put back a month later.
pub fn years(tree: &Path) {
    let (mut scratch, count) = (Scratch::with_copy_of(tree), nights(4 * 365));
    start_peers(&scratch);
    let keep = "--keep-daily 7 --keep-weekly 4 --keep-monthly 12";
    for night in 1..=count {
        if night % 30 == 0 {
            scratch.run(&format!("cp -R --remove-destination '{}'/. live", tree.display()));
        }
        scratch.edit_some_files(100);
        back_up(&scratch, night, "--keep 7d,4w,12m");
        // The peers prune only before they are measured, which saves hours and favours them.
        if night % count.div_ceil(8) == 0 || night == count {
            scratch.run(&format!(
                "{RESTIC} forget {keep} --prune; borg prune {keep} borg; borg compact borg"
            ));
            let sizes = ["hfa", "restic", "borg"]
                .map(|store| format!("{store} {:.1} MB", megabytes(scratch.size(store))));
            println!("| {} | night {night} | {} |", tree.display(), sizes.join(" | "));
        }
    }
    let seconds = scratch.run("hfa repack hfa -o repacked --state state");
    scratch.run("hfa diff repacked");
    let [restic, borg] = ["restic", "borg"]
        .map(|store| scratch.size("repacked") as f64 / scratch.size(store) as f64);
    println!(
        "| {} | repacked in {seconds:.1} s | {restic:.2} of restic (at most 1.05) | {borg:.2} of borg |",
        tree.display()
    );
}

pub fn verify(tree: &Path) {
    let (mut scratch, count) = (Scratch::with_copy_of(tree), nights(30));
    start_peers(&scratch);
    for night in 1..=count {
        back_up(&scratch, night, "");
        scratch.edit_some_files(100);
    }
    let check = format!("{RESTIC} check --read-data");
    let [hfa, restic, borg] =
        scratch.medians(["hfa verify hfa", &check, "borg check --verify-data borg"], "true");
    println!(
        "| {} | verify {count} nights | {hfa:.2} s | {:.2} of restic (at most 0.5) | {:.2} of borg |",
        tree.display(),
        hfa / restic,
        hfa / borg
    );
}

pub fn history(tree: &Path) {
    let (mut scratch, count) = (Scratch::with_copy_of(tree), nights(1000));
    start_peers(&scratch);
    for night in 1..=count {
        scratch.run(&format!("echo {} > live/watched", night / 10));
        back_up(&scratch, night, "");
        scratch.edit_some_files(1000);
    }
    let (snapshots, find) = (format!("{RESTIC} snapshots"), format!("{RESTIC} find watched"));
    let [log, restic, borg] =
        scratch.medians(["hfa log hfa", &snapshots, "borg list borg"], "true");
    let subject = format!("{}, {count} nights", tree.display());
    println!(
        "| {subject} | log | {log:.2} s (under 1) | restic {restic:.2} s | borg {borg:.2} s |"
    );
    let [log] = scratch.medians(["hfa log hfa live/watched"], "true");
    println!(
        "| {subject} | a file's history | {log:.2} s (under 3) | restic {:.2} s |",
        scratch.run(&find)
    );

    // The memory is read after a look into every night.
    scratch.run(
        "mkdir mnt; start=$EPOCHREALTIME; hfa mount hfa mnt & trap 'kill $!; wait' EXIT
         until [ -n \"$(ls mnt)\" ]; do kill -0 $!; sleep 0.005; done
         echo $start $EPOCHREALTIME > mounted; cat mnt/*/live/watched
         awk '/VmHWM/ { print $2 }' /proc/$!/status >> mounted",
    );
    let figures = fs::read_to_string(scratch.path("mounted")).expect("the mount's figures");
    let figures = figures.split_whitespace().map(|word| word.replace(',', ".").parse::<f64>());
    let [start, end, kibibytes] = Vec::from_iter(figures.flatten())[..] else {
        panic!("the mount gave no figures");
    };
    println!(
        "| {subject} | mount | first ls {:.2} s (under 0.5) | {:.0} MB (under 400) |",
        end - start,
        kibibytes * 1024.0 / 1e6
    );
}

/// Each night adds a file and keeps the others, so the last one needs all before it.
pub fn bases() {
    let count = nights(300);
    for (subject, key) in [("in the clear", ""), ("under a passphrase", "--passphrase-file key")] {
        let scratch = Scratch::new();
        scratch.run("mkdir live full; echo 'a benchmark of many bases' > key");
        for night in 0..=count {
            let add = format!("head -c 1000000 /dev/urandom > live/{night}");
            scratch.run(&format!("{} {add}; {BACKUP} --time \"$T\" {key}", on(night)));
        }
        scratch.run(&format!(
            "hfa pack live -o full/a.hfa {key}; cp $(ls hfa/*.hfa | tail -1) hfa/a.hfa"
        ));
        let server = serve(&scratch);
        for (place, prefix) in [("from disk", String::new()), ("with 50 ms", server.url(""))] {
            let lines = ["full", "hfa"]
                .map(|from| format!("hfa extract {prefix}{from}/a.hfa -C out {key}"));
            let [full, last] = scratch.medians([&lines[0], &lines[1]], "rm -rf out");
            scratch.run("diff -r live out/live");
            println!(
                "| {count} bases, {subject} | restore {place} | {last:.2} s | {:.2} of a full archive (at most 2) |",
                last / full
            );
        }
    }
}

/// Serves the archives in the folders `hfa` and `full`.
fn serve(scratch: &Scratch) -> Server {
    let (mut bytes, mut ranges) = (Vec::new(), std::collections::HashMap::new());
    for folder in ["hfa", "full"] {
        for file in fs::read_dir(scratch.path(folder)).expect("the archives").flatten() {
            let start = bytes.len();
            bytes.extend(fs::read(file.path()).expect("an archive"));
            ranges.insert(format!("/{folder}/{}", file.file_name().display()), start..bytes.len());
        }
    }
    Server::new(bytes, move |request, bytes| {
        std::thread::sleep(LATENCY);
        match ranges.get(&request.target) {
            Some(range) => Reply::range(request, &bytes[range.clone()]).with("etag", "\"1\""),
            None => Reply::new(404, b""),
        }
    })
}

pub fn sync(tree: &Path) {
    let scratch = Scratch::with_copy_of(tree);
    scratch.run(&format!("{RESTIC} init; {RESTIC} backup live; {BACKUP}"));
    let restore = format!("{RESTIC} restore latest --target . --overwrite always");
    let lines = ["hfa diff hfa", "hfa extract hfa --sync", "hfa extract hfa --sync --delete"];
    let [diff, sync, delete] = scratch.medians(lines, "true");
    let [restic] = scratch.medians([&restore], "true");
    println!(
        "| {} | --sync over an intact tree | {sync:.2} s | {:.2} of diff (at most 1.2), with --delete {:.2} | {:.2} of restic |",
        tree.display(),
        sync / diff,
        delete / diff,
        sync / restic
    );
}
