//! Whole commands beside their peers, on any folders.
//!
//!     cargo bench --bench commands -- [--runs N] [--chart FILE.svg] [TOOL | TOOL/PEER]... FOLDER...
//!
//! A tool is `hfa-1` to `hfa-10`, `hfa-huffman`, `hfa-store`, `zstd-N`, `xz-N` or `pigz-H` (those
//! behind tar), `zip`, `7z` or `squashfs`. `hfa-3:j1` runs on one thread and `hfa-3:parity` adds 5%.
//! `TOOL/PEER` also prints the ratios of the two. With no tool named, it compares the defaults.
//!
//! The tools take turns and write to memory-backed storage. A time is the median of the runs, and
//! a ratio the median of the ratios within each run. What hfa restores is compared with the folder.

mod chart;
mod tools;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tools::{JOBS, Job, Tool};

const DEFAULT_TOOLS: [&str; 4] = ["hfa-3/zstd-3", "zip", "7z", "squashfs"];
/// A job that takes longer than this is run once.
const SLOW_SECONDS: f64 = 8.0;

/// One tool on one folder.
#[derive(Default)]
struct Figures {
    size: u64,
    seconds: [Vec<f64>; JOBS.len()],
}

struct Results {
    folder: String,
    size: u64,
    tools: Vec<Figures>,
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

impl Figures {
    fn time(&self, job: Job) -> Option<f64> {
        median(self.seconds[job as usize].iter().copied())
    }

    fn ratio(&self, peer: &Self, job: Job) -> Option<f64> {
        let (ours, theirs) = (&self.seconds[job as usize], &peer.seconds[job as usize]);
        median(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs))
    }
}

fn shell(line: &str, folder: &Path, archive: &Path, out: &Path) -> f64 {
    let mut command = Command::new("bash");
    command.args(["-o", "pipefail", "-c", line]).stdout(Stdio::null());
    command.current_dir(folder.parent().unwrap_or(folder));
    command.env("HFA", env!("CARGO_BIN_EXE_hfa")).env("A", archive).env("OUT", out);
    command.env("TREE", folder.file_name().unwrap_or(".".as_ref()));
    let start = Instant::now();
    assert!(command.status().is_ok_and(|status| status.success()), "failed: {line}");
    start.elapsed().as_secs_f64()
}

fn measure(folder: &Path, tools: &[Tool], runs: usize) -> Results {
    let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
    let scratch = scratch.expect("a scratch folder");
    let out = scratch.path().join("out");
    // This also brings the folder into the page cache.
    let files = walkdir::WalkDir::new(folder).into_iter().flatten();
    let read = |path: &Path| std::io::copy(&mut std::fs::File::open(path)?, &mut std::io::sink());
    let size = files.filter(|it| it.file_type().is_file()).flat_map(|it| read(it.path())).sum();

    let mut figures: Vec<Figures> = tools.iter().map(|_| Figures::default()).collect();
    for job in JOBS {
        for run in 0..runs {
            for (index, (tool, figures)) in tools.iter().zip(&mut figures).enumerate() {
                let is_slow = figures.time(job).is_some_and(|time| time > SLOW_SECONDS);
                let Some(line) = tool.command(job).filter(|_| !is_slow) else { continue };
                let archive = scratch.path().join(format!("{index}.archive"));
                let run_line = |line: &str| shell(line, folder, &archive, &out);
                match job {
                    Job::Pack => run_line(r#"rm -f "$A""#),
                    _ => run_line(r#"rm -rf "$OUT"; mkdir "$OUT""#),
                };
                figures.seconds[job as usize].push(run_line(&line));
                figures.size = archive.metadata().expect("an archive").len();
                if job == Job::Extract && run == 0 && tool.is_ours() {
                    run_line(r#"diff -rq --no-dereference "$TREE" "$OUT/$TREE" >&2"#);
                }
            }
        }
    }
    let folder = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Results { folder, size, tools: figures }
}

fn print(results: &Results, tools: &[Tool], pairs: &[[usize; 2]]) {
    let cells = |cell: &dyn Fn(Job) -> Option<f64>, unit: &str| {
        JOBS.map(|job| cell(job).map_or(String::new(), |it| format!("{it:.3}{unit}"))).join(" | ")
    };
    println!(
        "\n| {} ({} bytes) | size | pack | extract | verify | list |",
        results.folder, results.size
    );
    println!("|---|---|---|---|---|---|");
    for (tool, figures) in tools.iter().zip(&results.tools) {
        let share = 100.0 * figures.size as f64 / results.size as f64;
        println!("| {} | {share:.2}% | {} |", tool.name, cells(&|job| figures.time(job), " s"));
    }
    for &[ours, peer] in pairs {
        let name = format!("{} / {}", tools[ours].name, tools[peer].name);
        let (ours, peer) = (&results.tools[ours], &results.tools[peer]);
        let size = ours.size as f64 / peer.size as f64;
        println!("| {name} | {size:.3} | {} |", cells(&|job| ours.ratio(peer, job), ""));
    }
}

fn main() {
    let (mut runs, mut chart_path, mut names, mut folders) = (5, None, Vec::new(), Vec::new());
    let mut words = std::env::args().skip(1).filter(|word| word != "--bench");
    while let Some(word) = words.next() {
        match &*word {
            "--runs" => {
                runs = words.next().and_then(|it| it.parse().ok()).expect("a number of runs")
            }
            "--chart" => chart_path = words.next(),
            _ if word.split('/').all(|name| Tool::named(name).is_some()) => names.push(word),
            _ => folders.push(
                PathBuf::from(&word)
                    .canonicalize()
                    .unwrap_or_else(|_| panic!("no tool or folder: {word}")),
            ),
        }
    }
    if folders.is_empty() {
        return eprintln!(
            "usage: cargo bench --bench commands -- [--runs N] [--chart FILE.svg] [TOOL | TOOL/PEER]... FOLDER..."
        );
    }
    if names.is_empty() {
        names = DEFAULT_TOOLS.map(String::from).to_vec();
    }

    let (mut tools, mut pairs): (Vec<Tool>, Vec<[usize; 2]>) = Default::default();
    for name in &names {
        let index_of = |tool: Tool| {
            tools.iter().position(|known| known.name == tool.name).unwrap_or_else(|| {
                tools.push(tool);
                tools.len() - 1
            })
        };
        let indexes: Vec<usize> = name.split('/').filter_map(Tool::named).map(index_of).collect();
        pairs.extend(<[usize; 2]>::try_from(indexes));
    }
    let measure_and_print = |folder: &PathBuf| {
        let results = measure(folder, &tools, runs);
        print(&results, &tools, &pairs);
        results
    };
    let all: Vec<Results> = folders.iter().map(measure_and_print).collect();
    if let Some(path) = chart_path {
        std::fs::write(path, chart::draw(&tools, &all)).expect("a place for the chart");
    }
}
