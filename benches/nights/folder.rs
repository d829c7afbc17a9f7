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
fn back_up(scratch: &Scratch, night: usize) {
    scratch.run(&format!(
        "{} {BACKUP} --time \"$T\"
         {RESTIC} backup live --time \"$T\"
         borg create -C zstd,3 --timestamp \"${{T/ /T}}\" borg::{night} live",
        on(night)
    ));
}

/// The tree keeps its size: what is edited is put back a month later.
pub fn years(tree: &Path) {
    live_for_years(Scratch::with_copy_of(tree), &tree.display().to_string(), |scratch, night| {
        if night % 30 == 0 {
            scratch.run(&format!("cp -a '{}'/. live", tree.display()));
        }
        scratch.edit_some_files(100);
    });
}

pub fn replaced() {
    live_for_years(Scratch::new(), "files replaced whole", |scratch, _| {
        scratch.replace_some_files()
    });
}

fn live_for_years(mut scratch: Scratch, subject: &str, change: impl Fn(&mut Scratch, usize)) {
    let (count, mut sizes) = (nights(4 * 365), Vec::new());
    for night in 1..=count {
        change(&mut scratch, night);
        scratch.run(&format!("{} {BACKUP} --time \"$T\" --keep 7d,4w,12m", on(night)));
        sizes.push(megabytes(scratch.size("hfa")));
    }
    let describe = |year: &[f64]| {
        let mean = year.iter().sum::<f64>() / year.len() as f64;
        format!("{mean:.1} (at most {:.1})", year.iter().copied().fold(0.0, f64::max))
    };
    let years = Vec::from_iter(sizes.chunks(count.div_ceil(4)).map(describe));
    println!("| {subject} | MB in each year | {} |", years.join(" | "));

    // The peers get only the nights that are left. That saves hours, and is the least that they
    // could prune themselves down to.
    scratch.run("hfa repack hfa -o repacked --state state; hfa diff repacked; hfa verify repacked");
    start_peers(&scratch);
    scratch.run(&format!(
        "for night in $(hfa log hfa --json | grep -o '[-0-9]*T[0-9]*Z.hfa'); do
             hfa extract hfa/$night -C kept --sync --delete
             {RESTIC} backup kept/live; borg create -C zstd,3 borg::$night kept/live
         done"
    ));
    for (folder, target) in [("hfa", ""), ("repacked", " (at most 1.05)")] {
        let size = scratch.size(folder);
        let [restic, borg] = ["restic", "borg"].map(|peer| size as f64 / scratch.size(peer) as f64);
        println!(
            "| {subject} | {folder} | {:.1} MB | {restic:.2} of restic{target} | {borg:.2} of borg |",
            megabytes(size)
        );
    }
}

pub fn verify(tree: &Path) {
    let (mut scratch, count) = (Scratch::with_copy_of(tree), nights(30));
    start_peers(&scratch);
    for night in 1..=count {
        back_up(&scratch, night);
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

/// The targets are absolute, and the peers would take hours to make as many nights.
pub fn history(tree: &Path) {
    let (mut scratch, count) = (Scratch::with_copy_of(tree), nights(1000));
    for night in 1..=count {
        let change = format!("echo {} > live/watched", night / 10);
        scratch.run(&format!("{} {change}; {BACKUP} --time \"$T\"", on(night)));
        scratch.edit_some_files(1000);
    }
    let [log, history] = scratch.medians(["hfa log hfa", "hfa log hfa live/watched"], "true");
    let subject = format!("{}, {count} nights", tree.display());
    println!("| {subject} | log | {log:.2} s (under 1) |");
    println!("| {subject} | a file's history | {history:.2} s (under 3) |");

    // The memory is read after a look into every night.
    let figures = scratch.measure(
        "mkdir mnt; start=$EPOCHREALTIME; hfa mount hfa mnt & trap 'fusermount3 -u mnt; wait' EXIT
         until [ -n \"$(ls mnt)\" ]; do kill -0 $!; sleep 0.005; done
         echo $start $EPOCHREALTIME >> figures; cat mnt/*/live/watched
         awk '/VmHWM/ { print $2 }' /proc/$!/status >> figures",
    );
    let [start, end, kibibytes] = figures[..] else {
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
    // Each night under a passphrase takes seconds to make, so there are fewer of those.
    let under_passphrase = ("under a passphrase", "--passphrase-file key", nights(70));
    for (subject, key, count) in [("in the clear", "", nights(300)), under_passphrase] {
        let scratch = Scratch::new();
        scratch.run("mkdir live full; echo 'a benchmark of many bases' > key");
        for night in 0..=count {
            let add = format!("head -c 1000000 /dev/urandom > live/{night}");
            scratch.run(&format!("{} {add}; {BACKUP} --time \"$T\" {key}", on(night)));
        }
        scratch.run(&format!(
            "hfa pack live -o full/a.hfa {key}; cp $(ls hfa/*.hfa | tail -1) hfa/a.hfa"
        ));
        for job in ["extract -C out", "log"].iter().filter(|_| !key.is_empty()) {
            let count_stretches = format!(
                "HFA_LOG=debug hfa {job} hfa {key} 2>&1 | grep -c 'opened a key record' > figures"
            );
            let stretches = scratch.measure(&count_stretches)[0];
            println!("| {count} bases, {subject} | {job} | stretched {stretches} times (once) | |");
        }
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

/// Volumes imply `--dedup`, so that is what they are held against.
pub fn volumes(tree: &Path) {
    let scratch = Scratch::new();
    let packs = ["--dedup", "--volume-size 256M", "--volume-size 16M"]
        .map(|flags| (flags, format!("hfa pack -C '{}' . -o out/a.hfa {flags}", tree.display())));
    let times = scratch.medians(packs.each_ref().map(|(_, line)| &**line), "rm -rf out; mkdir out");
    let mut first_size = None;
    for ((flags, line), seconds) in packs.iter().zip(times) {
        let script = format!("rm -r out; mkdir out; command time -f %M -o figures {line}");
        let (kibibytes, size) = (scratch.measure(&script)[0], scratch.size("out") as f64);
        println!(
            "| {} | {flags} | size {:.4} (at most 1.01) | time {:.2} (at most 1.05) | {:.0} MB |",
            tree.display(),
            size / *first_size.get_or_insert(size),
            seconds / times[0],
            kibibytes * 1024.0 / 1e6
        );
    }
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
