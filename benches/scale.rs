//! Time and peak memory at scale, on two threads and under `ulimit -n 256`.
//!
//!     cargo bench --bench scale -- [files] [large] [holes] [levels] [FOLDER]...
//!
//! `files` makes 100,000 and 1,000,000 small files, `large` one of 10 GB, and `holes` one of 1 TB.
//! Each folder is packed and extracted, and with `levels`, at every level. Scratch files go to
//! `$TMPDIR`, which needs 25 GB for `large`. Memory is the peak resident set, from GNU time, and
//! a time is the least of up to five runs.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const HFA: [&str; 3] = [env!("CARGO_BIN_EXE_hfa"), "-q", "-j2"];
/// A command is repeated until it has run this often, or for this long.
const RUNS: usize = 5;
const PATIENCE: Duration = Duration::from_secs(20);

fn timed(dir: &Path, words: &[&str]) -> f64 {
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).current_dir(dir).stdout(Stdio::null());
    let start = Instant::now();
    assert!(command.status().is_ok_and(|status| status.success()), "failed: {words:?}");
    let seconds = start.elapsed().as_secs_f64();
    let _only_after_extract = fs::remove_dir_all(dir.join("out"));
    seconds
}

/// The first run, behind a shell, finds the memory and fills the page cache. The others are timed.
fn report(subject: &str, job: &str, dir: &Path, args: &[&str]) -> f64 {
    let limited = ["sh", "-c", r#"ulimit -n 256 && exec time -f %M -o memory "$@""#, "sh"];
    let (words, start) = ([&HFA[..], &[job], args].concat(), Instant::now());
    let mut seconds = timed(dir, &[&limited[..], &words].concat());
    for _ in (1..RUNS).take_while(|_| start.elapsed() < PATIENCE) {
        seconds = seconds.min(timed(dir, &words));
    }
    let memory = fs::read_to_string(dir.join("memory"));
    let kib: f64 = memory.ok().and_then(|it| it.trim().parse().ok()).expect("GNU time");
    let archive = dir.join("a.hfa").metadata().map_or(0, |it| it.len());
    println!("| {subject} | {job} | {seconds:.3} s | {:.0} MB | {archive} |", kib * 1024.0 / 1e6);
    seconds
}

/// Returns the time to pack and the time to extract.
fn round_trip(subject: &str, dir: &Path, tree: &Path, options: &[&str]) -> [f64; 2] {
    let tree = tree.to_str().expect("a UTF-8 path");
    let pack =
        report(subject, "pack", dir, &[&["-C", tree, ".", "-fo", "a.hfa"], options].concat());
    report(subject, "verify", dir, &["a.hfa"]);
    [pack, report(subject, "extract", dir, &["a.hfa", "-C", "out"])]
}

/// Lines of words, which compress to about a third.
fn text(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut text = Vec::with_capacity(len + 16);
    while text.len() < len {
        let mut word = fastrand::Rng::with_seed(random.u64(..4096) >> random.u32(..12));
        text.extend((0..word.usize(2..10)).map(|_| word.lowercase() as u8));
        text.push(if random.u8(..10) == 0 { b'\n' } else { b' ' });
    }
    text.truncate(len);
    text
}

fn small_files(dir: &Path, count: usize) -> std::io::Result<[f64; 2]> {
    let (mut random, tree) = (fastrand::Rng::with_seed(1), dir.join("tree"));
    let (name, words) =
        (|index: usize| format!("{:04}/{index:07}.txt", index / 1000), text(&mut random, 8 << 20));
    for index in 0..count {
        if index % 1000 == 0 {
            fs::create_dir_all(tree.join(&name(index)[..4]))?;
        }
        let start = random.usize(..words.len() - 2000);
        fs::write(tree.join(name(index)), &words[start..start + random.usize(..2000)])?;
    }
    let subject = format!("{count} files");
    let times = round_trip(&subject, dir, &tree, &[]);
    let list = report(&subject, "list", dir, &["a.hfa"]);
    let cat = report(&subject, "cat", dir, &["a.hfa", &name(count / 2)]);
    println!("| {subject} | list / cat | {:.1} | | |", list / cat);
    fs::remove_dir_all(tree).map(|()| times)
}

fn one_file(
    dir: &Path,
    subject: &str,
    fill: impl FnOnce(File) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let tree = dir.join("tree");
    fs::create_dir(&tree)?;
    fill(File::create(tree.join("file"))?)?;
    round_trip(subject, dir, &tree, &[]);
    report(subject, "list", dir, &["a.hfa"]);
    fs::remove_dir_all(tree)
}

fn main() -> std::io::Result<()> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    if words.is_empty() {
        eprintln!(
            "usage: cargo bench --bench scale -- [files] [large] [holes] [levels] [FOLDER]..."
        );
        return Ok(());
    }
    let scratch = tempfile::tempdir()?;
    let dir = scratch.path();
    println!("| input | command | time | peak memory | archive bytes |\n|---|---|---|---|---|");
    for word in &words {
        match &**word {
            "files" => {
                let (few, many) = (small_files(dir, 100_000)?, small_files(dir, 1_000_000)?);
                for (job, index) in [("pack", 0), ("extract", 1)] {
                    println!(
                        "| ten times the files | {job} | {:.1} times | | |",
                        many[index] / few[index]
                    );
                }
            }
            "large" => one_file(dir, "10 GB file", |mut file| {
                // Far longer than a segment, so that repeating it gains nothing.
                let words = text(&mut fastrand::Rng::with_seed(2), 100_000_000);
                (0..100).try_for_each(|_| file.write_all(&words))
            })?,
            "holes" => one_file(dir, "1 TB of holes", |file| {
                file.set_len(1 << 40)?;
                file.write_all_at(b"an island", 1 << 39)
            })?,
            "levels" => {}
            folder => {
                let tree = fs::canonicalize(folder)?;
                let name = tree.file_name().unwrap_or_default().to_string_lossy();
                for level in if words.iter().any(|word| word == "levels") { 1..=10 } else { 3..=3 }
                {
                    round_trip(
                        &format!("{name}, level {level}"),
                        dir,
                        &tree,
                        &["-l", &level.to_string()],
                    );
                }
            }
        }
    }
    Ok(())
}
