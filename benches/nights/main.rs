//! What later nights cost, beside restic, borg and `tar -g | zstd`.
//!
//!     cargo bench --bench nights -- CASE... [FOLDER]...
//!
//! | Case | Measures |
//! |---|---|
//! | `peers` | For each folder: the first night, one without changes, and one with scattered edits. |
//! | `unique` | For each folder: what `--dedup` costs over a plain pack. |
//! | `thirty` | For each folder: restoring the last of 30 nights, against restoring a full archive. |
//! | `chain` | 400 nights that each add a file, under `ulimit -n 256`. |
//! | `files` | 100,000 and 1,000,000 files against a base. |
//! | `large` | One file of 1 and one of `$HFA_BENCH_GB` (10) GB against a base. |
//!
//! These cases are about `hfa backup`. Each figure is printed with its target, and
//! `HFA_BENCH_SHRINK=100` makes a hundredth of the nights.
//!
//! | Case | Measures |
//! |---|---|
//! | `years` | For each folder: the space over four years under one policy, and after `repack`. |
//! | `replaced` | The same as `years`, for files that do not compress and are replaced whole. |
//! | `verify` | For each folder: checking 30 nights. |
//! | `history` | For each folder: `log`, one file's history and a mount, with 1,000 nights. |
//! | `sync` | For each folder: `extract --sync` over an intact tree, against `diff`. |
//! | `volumes` | For each folder: the size, the time and the memory that volumes add. |
//! | `bases` | Restoring a night with 300 bases, from disk and from a slow server. |
//!
//! Scratch files go to `$TMPDIR`. Memory is the peak resident set, from GNU time.
//! `HFA_BENCH_WRAPPER` names a program to run the timed parts under, such as one that pins them.

mod folder;
mod scale;
mod scratch;
#[path = "../../tests/common/server.rs"]
mod server;

use std::path::Path;

use self::scratch::{Scratch, megabytes};

/// A name, the line that makes night `$N`, and the path that all its nights are under.
const TOOLS: [(&str, &str, &str); 5] = [
    ("hfa", "hfa pack live -o hfa/$N --dedup $([ $N = 0 ] || echo --base hfa/$((N - 1)))", "hfa"),
    (
        "hfa by manifest",
        "hfa pack live -o away/$N --manifest m $([ $N = 0 ] || echo --base m)",
        "away",
    ),
    ("tar -g, zstd", "tar -g snapshot -cf - live | zstd -q -3 -T0 > tar/$N", "tar"),
    ("restic", "restic -q -r restic --cache-dir cache backup live", "restic"),
    ("borg", "borg create -C zstd,3 borg::$N live", "borg"),
];

fn peers(tree: &Path) {
    let mut scratch = Scratch::with_copy_of(tree);
    scratch.run("mkdir hfa away tar; restic -q -r restic init; borg init -e none borg");
    for (night, what) in
        ["first night", "nothing changed", "1% of the files edited"].into_iter().enumerate()
    {
        if night == 2 {
            scratch.edit_some_files(100);
        }
        for (tool, line, store) in TOOLS {
            let before = scratch.size(store);
            let seconds = scratch.run(&format!("N={night}; {line}"));
            let added = megabytes(scratch.size(store).saturating_sub(before));
            println!("| {} | {what} | {tool} | {added:.3} MB | {seconds:.2} s |", tree.display());
        }
    }
}

fn unique(tree: &Path) {
    let scratch = Scratch::with_copy_of(tree);
    let [plain, dedup] =
        scratch.medians(["hfa pack live -fo plain", "hfa pack live -fo dedup --dedup"], "true");
    let size = scratch.size("dedup") as f64 / scratch.size("plain") as f64;
    println!(
        "| {} | --dedup / plain | size {size:.4} | time {:.2} |",
        tree.display(),
        dedup / plain
    );
}

fn thirty(tree: &Path) {
    let mut scratch = Scratch::with_copy_of(tree);
    scratch.run("hfa pack live -o 0 --dedup");
    for night in 1..=30 {
        scratch.edit_some_files(100);
        scratch.run(&format!("hfa pack live -o {night} --base {}", night - 1));
    }
    scratch.run("hfa pack live -o full; hfa diff 30");
    let [full, last] =
        scratch.medians(["hfa extract full -C out", "hfa extract 30 -C out"], "rm -rf out");
    let size = megabytes(scratch.size("30"));
    println!(
        "| {} | night 30 | {size:.3} MB | restore {:.2} of a full one |",
        tree.display(),
        last / full
    );
}

fn chain() {
    let scratch = Scratch::new();
    let pack = "head -c 30000 /dev/urandom > live/$N; hfa pack live -o $N --base $((N - 1))";
    scratch.run(&format!(
        "mkdir live; hfa pack live -o 0 --dedup; for N in $(seq 400); do {pack}; done"
    ));
    scratch.report("a chain of 400", "pack", "hfa pack live -o next --base 400");
    scratch.report("a chain of 400", "extract", "hfa extract 400 -C out");
    scratch.run("diff -r live out/live");
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let wants = |case: &str| words.iter().any(|word| word == case);
    let trees = || words.iter().map(Path::new).filter(|path| path.is_dir());
    for (case, run) in [
        ("peers", peers as fn(&Path)),
        ("unique", unique),
        ("thirty", thirty),
        ("years", folder::years),
        ("verify", folder::verify),
        ("history", folder::history),
        ("sync", folder::sync),
        ("volumes", folder::volumes),
    ] {
        trees().filter(|_| wants(case)).for_each(run);
    }
    for (case, run) in [
        ("chain", chain as fn()),
        ("files", scale::files),
        ("large", scale::large),
        ("bases", folder::bases),
        ("replaced", folder::replaced),
    ] {
        wants(case).then(run);
    }
}
