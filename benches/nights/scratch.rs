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
        self.run_by(Command::new("bash"), line)
    }

    /// Runs a script that times itself, under `$HFA_BENCH_WRAPPER` if that names a program. Returns
    /// the numbers that it has written to the file `figures`.
    pub fn measure(&self, script: &str) -> Vec<f64> {
        let mut command = Command::new(std::env::var("HFA_BENCH_WRAPPER").unwrap_or("env".into()));
        command.arg("bash");
        self.run_by(command, &format!(": > figures; {script}"));
        let figures = fs::read_to_string(self.path("figures")).expect("the figures");
        let number = |word: &str| word.replace(',', ".").parse().expect("a number");
        figures.split_whitespace().map(number).collect()
    }

    fn run_by(&self, mut command: Command, line: &str) -> f64 {
        let programs = Path::new(env!("CARGO_BIN_EXE_hfa")).parent().expect("a folder").display();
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
        let timed = |line| {
            format!(
                "{prepare}; start=$EPOCHREALTIME; {line}; echo $start $EPOCHREALTIME >> figures\n"
            )
        };
        let clock = self.measure(&lines.map(timed).concat().repeat(RUNS));
        let seconds = Vec::from_iter(clock.chunks(2).map(|pair| pair[1] - pair[0]));
        std::array::from_fn(|index| {
            let mut times = Vec::from_iter(seconds.chunks(N).map(|round| round[index]));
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

    /// Fills `live` with files that do not compress, or replaces some: a few often, and most rarely.
    pub fn replace_some_files(&mut self) {
        fs::create_dir_all(self.path("live")).expect("room for it");
        for number in 0..300 {
            let path = self.path(&format!("live/{}", number * 7 % 300));
            let chance = match number {
                ..10 => 0.3,
                10..70 => 0.02,
                _ => 0.002,
            };
            if !path.exists() || self.rng.f64() < chance {
                let mut content = vec![0; self.rng.usize(20_000..200_000)];
                self.rng.fill(&mut content);
                fs::write(path, content).expect("room for the file");
            }
        }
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
