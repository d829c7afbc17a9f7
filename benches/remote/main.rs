//! What reading through a URL costs, from a server on loopback that adds 50 ms to each request.
//!
//!     cargo bench --bench remote -- FOLDER
//!     cargo bench --bench remote -- --sftp --ssh
//!
//! The folder is packed, and so is one file of 1 GiB. Requests and bytes are counted by the server,
//! and are the most that any of the tries took. A time is the median of the runs, and the ratio is
//! the median of the ratios within each run. Scratch files go to `$TMPDIR`. It needs curl.
//!
//! `--sftp` instead compares with `sftp` over a line with that round trip, and `--ssh` does so
//! through `ssh` and `sshd`. They need OpenSSH where Debian puts it.

#[path = "../../tests/common/server.rs"]
mod server;
mod sftp;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use server::{Reply, Server};

const LATENCY: Duration = Duration::from_millis(50);
const RUNS: usize = 3;
/// How many files, or places in the large file, are tried.
const TRIES: usize = 16;
const LARGE: usize = 1 << 30;
const SMALL: u64 = 64 << 10;

/// What a command took.
#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    requests: usize,
    bytes: usize,
}

/// An archive on a server, and a folder to work in.
struct Bench<'a> {
    server: Server,
    dir: &'a Path,
}

/// A shell in which `$0` is hfa.
fn shell(dir: &Path, script: &str) -> Command {
    let mut command = Command::new("bash");
    command.args(["-e", "-o", "pipefail", "-c", script, env!("CARGO_BIN_EXE_hfa")]);
    command.current_dir(dir).stderr(Stdio::inherit());
    command
}

fn output(command: &mut Command) -> Vec<u8> {
    let output = command.output().expect("bash");
    assert!(output.status.success(), "failed: {command:?}");
    output.stdout
}

impl<'a> Bench<'a> {
    fn new(dir: &'a Path, archive: Vec<u8>) -> Self {
        let server = Server::new(archive, |request, file| {
            std::thread::sleep(LATENCY);
            Reply::range(request, file).with("etag", "\"1\"")
        });
        Self { server, dir }
    }

    /// Runs `script` with the archive's URL as `$1` and `argument` as `$2`.
    fn run(&self, script: &str, argument: &str) -> (Cost, Vec<u8>) {
        let start = Instant::now();
        let out = output(shell(self.dir, script).args([&self.server.url("a.hfa"), argument]));
        let (seconds, (requests, bytes)) =
            (start.elapsed().as_secs_f64(), self.server.take_totals());
        output(&mut shell(self.dir, "rm -rf out"));
        (Cost { seconds, requests, bytes }, out)
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn report(job: &str, costs: &[Cost], target: &str) {
    let seconds = median(costs.iter().map(|cost| cost.seconds));
    let requests = costs.iter().map(|cost| cost.requests).max().unwrap_or(0);
    let megabytes = costs.iter().map(|cost| cost.bytes).max().unwrap_or(0) as f64 / 1e6;
    println!("| {job} | {requests} | {megabytes:.2} MB | {seconds:.2} s | {target} |");
}

fn tree(dir: &Path, folder: &Path) {
    let bench = Bench::new(dir, output(shell(dir, r#""$0" pack -C "$1" . -o -"#).arg(folder)));
    let listing = bench.run(r#""$0" list "$1" --json"#, "").1;
    let small: Vec<String> = serde_json::Deserializer::from_slice(&listing)
        .into_iter::<serde_json::Value>()
        .map(|entry| entry.expect("JSON"))
        .filter(|it| it["type"] == "file" && it["size"].as_u64() < Some(SMALL))
        .filter_map(|it| it["path"].as_str().map(String::from))
        .collect();
    let fetch = |path: &String| {
        let (cost, content) = bench.run(r#""$0" extract "$1" "$2" -C out; cat "out/$2""#, path);
        assert!(std::fs::read(folder.join(path)).is_ok_and(|it| it == content), "{path} differs");
        cost
    };
    let costs: Vec<_> =
        small.iter().step_by(small.len().div_ceil(TRIES).max(1)).map(fetch).collect();
    report("one small file", &costs, "6 requests, 3 MB");
    report("list", &[(); RUNS].map(|()| bench.run(r#""$0" list "$1""#, "").0), "2 s");

    let scripts =
        [r#""$0" extract "$1" -C out"#, r#"curl -sS --noproxy '*' "$1" | "$0" extract - -C out"#];
    let runs = [(); RUNS].map(|()| scripts.map(|script| bench.run(script, "").0));
    let ratio = median(runs.iter().map(|[ours, piped]| ours.seconds / piped.seconds));
    report("curl into extract", &runs.map(|[_, piped]| piped), "");
    report(&format!("extract: {ratio:.2} of that"), &runs.map(|[ours, _]| ours), "1.3");
}

fn large_file(dir: &Path) {
    // Half of each byte is chance, so that it compresses as much as a disk image may.
    let mut random = fastrand::Rng::with_seed(1);
    let block: Vec<u8> = (0..LARGE / 32).map(|_| random.u8(..16)).collect();
    let mut pack = shell(dir, r#""$0" pack - --stdin-name large -o large.hfa"#);
    let mut pack = pack.stdin(Stdio::piped()).spawn().expect("bash");
    let mut pipe = pack.stdin.take().expect("a pipe");
    (0..32).for_each(|_| pipe.write_all(&block).expect("hfa reads on"));
    drop(pipe);
    assert!(pack.wait().is_ok_and(|status| status.success()));

    let bench = Bench::new(dir, std::fs::read(dir.join("large.hfa")).expect("the archive"));
    let costs = [(); TRIES].map(|()| {
        let first = random.usize(..LARGE - 100);
        let range = format!("{first}-{}", first + 99);
        let (cost, content) = bench.run(r#""$0" cat "$1" large --range "$2""#, &range);
        assert!(content.into_iter().eq((first..first + 100).map(|at| block[at % block.len()])));
        cost
    });
    report("100 bytes of 1 GiB", &costs, "8 requests");
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    match words.split_first() {
        None => return eprintln!("usage: cargo bench --bench remote -- [FOLDER] [--sftp] [--ssh]"),
        Some((first, command)) if first == "--relay" => return sftp::relay(command),
        Some(_) => println!("| job | requests | bytes | time | target |\n|---|---|---|---|---|"),
    }
    for word in words {
        let dir = tempfile::tempdir().expect("a scratch folder");
        if word == "--sftp" || word == "--ssh" {
            sftp::compare(dir.path(), word == "--ssh");
        } else {
            tree(dir.path(), &Path::new(&word).canonicalize().expect("a folder"));
            large_file(dir.path());
        }
    }
}
