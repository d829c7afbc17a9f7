//! A folder to run shell lines in, with the tree `live`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const RUNS: usize = 7;

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

/// A pack reads a file again that was only seconds old at the time of its base.
pub fn let_files_settle() {
    std::thread::sleep(Duration::from_secs(4));
}

pub struct Scratch {
    folder: tempfile::TempDir,
    rng: fastrand::Rng,
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    let Ok(status) = path.symlink_metadata() else { return Vec::new() };
    if !status.is_dir() {
        return Vec::from_iter(status.is_file().then(|| path.into()));
    }
    let mut names =
        Vec::from_iter(fs::read_dir(path).expect("a folder").flatten().map(|it| it.path()));
    names.sort();
    names.iter().flat_map(|name| files_in(name)).collect()
}

impl Scratch {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().expect("a scratch folder"),
            rng: fastrand::Rng::with_seed(1),
        }
    }

    pub fn with_copy_of(tree: &Path) -> Self {
        let scratch = Self::new();
        let copied = Command::new("cp").arg("-a").arg(tree).arg(scratch.path("live")).status();
        assert!(copied.is_ok_and(|status| status.success()));
        let_files_settle();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Of all the files at or beneath `name`.
    pub fn size(&self, name: &str) -> u64 {
        files_in(&self.path(name)).iter().flat_map(|file| file.metadata()).map(|it| it.len()).sum()
    }

    /// Returns the seconds that it took.
    pub fn run(&self, line: &str) -> f64 {
        let programs = Path::new(env!("CARGO_BIN_EXE_hfa")).parent().expect("a folder").display();
        let mut command = Command::new("bash");
        command.args([
            "-eo",
            "pipefail",
            "-c",
            &format!("ulimit -n 256; PATH='{programs}':$PATH; {line}"),
        ]);
        command.env("RESTIC_PASSWORD", "benchmark").env("BORG_BASE_DIR", self.path("borg-home"));
        let start = Instant::now();
        let status = command.current_dir(self.folder.path()).stdout(Stdio::null()).status();
        assert!(status.is_ok_and(|status| status.success()), "failed: {line}");
        start.elapsed().as_secs_f64()
    }

    /// Runs the lines by turns, each after `prepare`.
    pub fn medians<const N: usize>(&self, lines: [&str; N], prepare: &str) -> [f64; N] {
        let timed = |line| (self.run(prepare), self.run(line)).1;
        let rounds = [(); RUNS].map(|()| lines.map(timed));
        std::array::from_fn(|index| {
            let mut times = rounds.map(|round| round[index]);
            times.sort_by(f64::total_cmp);
            times[RUNS / 2]
        })
    }

    /// Prints the time and the memory of one command.
    pub fn report(&self, subject: &str, job: &str, command: &str) {
        let seconds = self.run(&format!("command time -f %M -o memory {command}"));
        let memory = fs::read_to_string(self.path("memory")).expect("GNU time");
        let bytes = memory.trim().parse::<u64>().expect("GNU time") * 1024;
        println!("| {subject} | {job} | {seconds:.2} s | {:.0} MB |", megabytes(bytes));
    }

    /// Puts a few short lines into one in `share` of the files.
    pub fn edit_some_files(&mut self, share: usize) {
        let files = files_in(&self.path("live"));
        for _ in 0..files.len().div_ceil(share) {
            let file = &files[self.rng.usize(..files.len())];
            let mut content = fs::read(file).expect("a readable file");
            for _ in 0..=content.len() / 100_000 + 2 {
                let at = self.rng.usize(..=content.len());
                content.splice(at..at, format!("edit {}\n", self.rng.u64(..)).into_bytes());
            }
            fs::write(file, content).expect("a writable file");
        }
    }
}
