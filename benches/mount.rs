//! `hfa mount` beside squashfuse with zstd, and with a million files.
//!
//!     cargo bench --bench mount -- [FOLDER | FILE | files]...
//!
//! All files of a FOLDER are read by `tar`, and a FILE is read in order, 4 KiB at a time. Each run
//! has a fresh mount of an archive that is in the page cache, the programs take turns, and a time
//! is the least of five. `files` times the first `ls`, from the start of `hfa mount`, and gives
//! the peak resident set after a `find`. It needs squashfs-tools, squashfuse and the right to mount.

use std::fs::{self, File};
use std::io::{BufWriter, Result};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use hfa::{Entry, WriteOptions, Writer};

const HFA: &str = env!("CARGO_BIN_EXE_hfa");
const RUNS: usize = 5;
/// `squashfuse_ll` is the faster of the package's two programs.
const PROGRAMS: [&[&str]; 3] = [
    &[HFA, "mount", "a.hfa", "m"],
    &["squashfuse", "-f", "a.squashfs", "m"],
    &["squashfuse_ll", "-f", "a.squashfs", "m"],
];

/// Returns the seconds that it took.
fn shell(dir: &Path, script: &str, argument: &Path) -> f64 {
    let (mut command, start) = (Command::new("sh"), Instant::now());
    command.args(["-ec", script, HFA]).arg(argument).current_dir(dir).stdout(Stdio::null());
    assert!(command.status().is_ok_and(|status| status.success()), "failed: {script}");
    start.elapsed().as_secs_f64()
}

/// Runs `work` while `program` has mounted on `m`.
fn mounted<T>(dir: &Path, program: &[&str], work: impl FnOnce(&Child) -> T) -> Result<T> {
    let mut child = Command::new(program[0]).args(&program[1..]).current_dir(dir).spawn()?;
    while fs::metadata(dir.join("m"))?.dev() == fs::metadata(dir)?.dev() {
        assert_eq!(child.try_wait()?, None, "failed: {program:?}");
        std::thread::sleep(Duration::from_millis(1));
    }
    let result = work(&child);
    shell(dir, "fusermount3 -u \"$1\"", Path::new("m"));
    child.wait().map(|_| result)
}

fn compare(dir: &Path, input: &Path) -> Result<()> {
    let pack = r#""$0" pack -qf -C "${1%/*}" "${1##*/}" -o a.hfa
        mksquashfs "$1" a.squashfs -keep-as-directory -noappend -comp zstd -Xcompression-level 3"#;
    shell(dir, pack, input);
    // GNU tar reads nothing if it can tell that its output is /dev/null.
    let read =
        if input.is_dir() { "tar -cf /dev/zero \"$1\"" } else { "dd if=\"$1\" bs=4k status=none" };
    let inside = Path::new("m").join(input.file_name().unwrap_or_default());
    let mut least = [f64::MAX; PROGRAMS.len()];
    for _ in 0..RUNS {
        for (least, program) in least.iter_mut().zip(PROGRAMS) {
            *least = least.min(mounted(dir, program, |_| shell(dir, read, &inside))?);
        }
    }
    let [ours, plain, low_level] = least;
    let peers = [plain, low_level].map(|it| format!("{it:.3} s ({:.2})", ours / it));
    println!("| {} | {ours:.3} s | {} |", inside.display(), peers.join(" | "));
    Ok(())
}

/// `top` is the one folder at the top, or empty.
fn million_files(dir: &Path, top: &str) -> Result<()> {
    let out = BufWriter::new(File::create(dir.join("a.hfa"))?);
    let mut writer = Writer::new(out, &WriteOptions::new())?;
    for index in 0..1_000_000 {
        let folder = format!("{top}{:04}", index / 1000);
        if index % 1000 == 0 {
            writer.add(Entry::dir(&*folder))?;
        }
        let content = format!("This is file {index}.\n");
        writer.add_file(Entry::file(format!("{folder}/{index:07}.txt")), content.as_bytes())?;
    }
    writer.finish()?.into_inner()?;

    let first_answer = |script: &str| {
        let once = |_| {
            let start = Instant::now();
            mounted(dir, PROGRAMS[0], |_| (shell(dir, script, Path::new("m")), start.elapsed()).1)
        };
        let times = (0..RUNS).map(once).collect::<Result<Vec<_>>>();
        times.map(|times| times.into_iter().min().unwrap_or_default().as_secs_f64())
    };
    let (ls, stat) =
        (first_answer("ls m")?, first_answer(&format!("stat m/{top}0500/0500000.txt"))?);
    let (find, status) = mounted(dir, PROGRAMS[0], |child| {
        let seconds = shell(dir, "test $(find m -type f | wc -l) = 1000000", Path::new("m"));
        (seconds, fs::read_to_string(format!("/proc/{}/status", child.id())))
    })?;
    let peak =
        status?.split("VmHWM:").nth(1).and_then(|it| it.split_whitespace().next()?.parse().ok());
    let megabytes = peak.map_or(f64::NAN, |kib: f64| kib * 1024.0 / 1e6);
    println!("| {top}NNNN/ | {ls:.3} s | {stat:.3} s | {find:.1} s | {megabytes:.0} MB |");
    Ok(())
}

fn main() -> Result<()> {
    let (files, inputs): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).filter(|word| word != "--bench").partition(|word| word == "files");
    let scratch = tempfile::tempdir()?;
    fs::create_dir(scratch.path().join("m"))?;
    if !inputs.is_empty() {
        println!("| input | hfa | squashfuse (ratio) | squashfuse_ll (ratio) |\n|---|---|---|---|");
        inputs.iter().try_for_each(|it| compare(scratch.path(), &fs::canonicalize(it)?))?;
    } else if files.is_empty() {
        eprintln!("usage: cargo bench --bench mount -- [FOLDER | FILE | files]...");
    }
    if !files.is_empty() {
        println!("\n| 1,000,000 files in | first ls | first stat | find | peak memory |");
        println!("|---|---|---|---|---|");
        ["tree/", ""].into_iter().try_for_each(|top| million_files(scratch.path(), top))?;
    }
    Ok(())
}
