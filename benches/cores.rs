//! How much of a pack's processor time is in stages that more cores would not speed up.
//!
//!     cargo bench --bench cores -- FOLDER...
//!
//! It needs Linux and ssh-keygen, but not many cores. Each folder is packed to `/dev/null`, plainly
//! and then with deduplication, a public key, a signature and 5% parity. The time of each thread is
//! read from `/proc` while it runs. The busiest threads after the first are the workers. A stage
//! with 5% of the time can supply twenty cores. Each row is the run with the median first thread.

use std::collections::HashMap;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

const HFA: &str = env!("CARGO_BIN_EXE_hfa");
const RUNS: usize = 3;
const WORKERS: [usize; 2] = [2, 16];
const PACKS: [(&str, &str); 2] =
    [("plain", ""), ("protected", "--dedup -R key.pub --sign id --parity 5%")];
const MAKE_KEYS: &str = r#""$0" keygen -o key > key.pub && ssh-keygen -q -N '' -t ed25519 -f id"#;
/// A thread's last stretch of up to this length is not counted, but for the first thread's.
const SAMPLE_EVERY: Duration = Duration::from_millis(5);

/// The processor time of one pack, and the percentages that its threads had.
struct Shares {
    seconds: f64,
    first_thread: f64,
    /// Of the threads that are neither the first nor workers.
    busiest_helper: f64,
    all_helpers: f64,
}

/// Runs `command`, and returns the seconds that its first thread and each of the others has run.
fn thread_times(command: &mut Command) -> (f64, Vec<f64>) {
    let mut child = command.stdout(Stdio::null()).spawn().expect("hfa");
    let (id, mut times) = (child.id().to_string(), HashMap::new());
    let process = Path::new("/proc").join(&id);
    let mut has_ended = false;
    while !has_ended {
        std::thread::sleep(SAMPLE_EVERY);
        // Until it is waited for, a process that has ended still shows its first thread.
        let status = fs::read_to_string(process.join("status")).expect("/proc");
        has_ended = status.contains("(zombie)");
        // A thread can end at any moment, and then keeps the time that was last read.
        for thread in fs::read_dir(process.join("task")).expect("/proc").flatten() {
            let text = fs::read_to_string(thread.path().join("schedstat")).unwrap_or_default();
            if let Some(Ok(nanoseconds)) = text.split(' ').next().map(str::parse::<f64>) {
                times.insert(thread.file_name(), nanoseconds / 1e9);
            }
        }
    }
    assert!(child.wait().expect("hfa").success(), "{command:?}");
    let first = times.remove(std::ffi::OsStr::new(&id)).expect("a kernel that has schedstat");
    (first, times.into_values().collect())
}

fn measure(command: &mut Command, workers: usize) -> Shares {
    let (first, mut others) = thread_times(command);
    others.sort_by(|a, b| b.total_cmp(a));
    let seconds = first + others.iter().sum::<f64>();
    let helpers = others.get(workers..).unwrap_or_default();
    let percent = |part: f64| 100.0 * part / seconds;
    Shares {
        seconds,
        first_thread: percent(first),
        busiest_helper: percent(helpers.first().copied().unwrap_or(0.0)),
        all_helpers: percent(helpers.iter().sum()),
    }
}

fn print_table(folder: &Path, keys: &Path) {
    let pack = |options: &str, workers: usize| {
        let mut command = Command::new(HFA);
        command.args(["pack", "-q", "-o", "-", "-j", &workers.to_string()]).arg(folder);
        command.args(options.split_whitespace()).current_dir(keys);
        measure(&mut command, workers)
    };
    // This brings the tree into the cache.
    pack("--method store", 2);
    let columns = "workers | processor time | first thread | busiest helper | all helpers";
    println!("\n| {} | {columns} |\n|---|---|---|---|---|---|", folder.display());
    for (name, options) in PACKS {
        for workers in WORKERS {
            let mut runs = Vec::from_iter((0..RUNS).map(|_| pack(options, workers)));
            runs.sort_by(|a, b| a.first_thread.total_cmp(&b.first_thread));
            let Shares { seconds, first_thread, busiest_helper, all_helpers } = runs[RUNS / 2];
            println!(
                "| {name} | {workers} | {seconds:.2} s | {first_thread:.1}% | \
                 {busiest_helper:.1}% | {all_helpers:.1}% |"
            );
        }
    }
}

fn main() {
    let folders = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    if folders.is_empty() {
        return eprintln!("usage: cargo bench --bench cores -- FOLDER...");
    }
    let keys = tempfile::tempdir().expect("a scratch folder");
    let made = Command::new("sh").args(["-c", MAKE_KEYS, HFA]).current_dir(&keys).output();
    assert!(made.is_ok_and(|output| output.status.success()), "cannot make the keys");
    for folder in folders {
        print_table(&Path::new(&folder).canonicalize().expect(&folder), keys.path());
    }
}
