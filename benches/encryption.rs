//! What encrypting and signing cost, beside hfa in the clear and `tar | zstd | age`.
//!
//!     cargo bench --bench encryption -- [--runs N] FOLDER...
//!
//! It needs tar, zstd, age, age-keygen and ssh-keygen. hfa encrypts to a post-quantum key and signs
//! with Ed25519, and checks the signature when it reads. The pipeline encrypts to the key that
//! `age-keygen` makes, and does not sign. The tools take turns and write to memory-backed storage.
//! A time is the median of the runs, and a ratio the median of the ratios within each run.
//! Last come the two ciphers alone, on one thread.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use ring::aead::{AES_256_GCM, Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};

const JOBS: [&str; 3] = ["pack", "extract", "one small file"];
/// A name, and a shell line for each job. `$A` is the archive and `$ONE` the file in it.
const TOOLS: [(&str, [&str; 3]); 3] = [
    (
        "hfa, encrypted and signed",
        [
            r#""$HFA" pack -q -C "$PARENT" "$TREE" -o $A -R key.pub --sign id"#,
            r#""$HFA" extract -q $A -C out -i key --signer id.pub"#,
            r#""$HFA" cat $A "$ONE" -i key --signer id.pub"#,
        ],
    ),
    (
        "hfa in the clear",
        [
            r#""$HFA" pack -q -C "$PARENT" "$TREE" -o $A"#,
            r#""$HFA" extract -q $A -C out"#,
            r#""$HFA" cat $A "$ONE""#,
        ],
    ),
    (
        r"tar \| zstd \| age",
        [
            r#"tar -cf - -C "$PARENT" "$TREE" | zstd -3 -T0 | age -R age.pub > $A"#,
            "age -d -i age $A | zstd -dc | tar -xf - -C out",
            r#"age -d -i age $A | zstd -dc | tar -xOf - "$ONE""#,
        ],
    ),
];
const MAKE_KEYS: &str = r#""$HFA" keygen -o key > key.pub; ssh-keygen -q -N '' -t ed25519 -f id
                           age-keygen -o age 2> /dev/null; age-keygen -y age > age.pub"#;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Of the files of up to 16 KiB, the one in the middle of the tree.
fn small_file(folder: &Path) -> PathBuf {
    let is_small = |path: &PathBuf| {
        path.symlink_metadata().is_ok_and(|it| it.is_file() && (1..=16 << 10).contains(&it.len()))
    };
    let paths = walkdir::WalkDir::new(folder).into_iter().flatten().map(|it| it.path().to_owned());
    let mut paths: Vec<_> = paths.filter(is_small).collect();
    paths.sort();
    paths.get(paths.len() / 2).expect("a small file").clone()
}

fn measure(folder: &Path, runs: usize) {
    let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
    let (scratch, one) = (scratch.expect("a scratch folder"), small_file(folder));
    let (parent, tree) = folder.parent().zip(folder.file_name()).expect("a folder with a name");
    let shell = |line: &str, tool: usize| {
        let mut bash = Command::new("bash");
        bash.args(["-e", "-o", "pipefail", "-c", line]).current_dir(&scratch);
        bash.env("HFA", env!("CARGO_BIN_EXE_hfa")).env("A", tool.to_string());
        bash.env("PARENT", parent).env("TREE", tree).env("ONE", one.strip_prefix(parent).unwrap());
        let start = Instant::now();
        let output = bash.output().expect("bash");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        1e3 * start.elapsed().as_secs_f64()
    };
    shell(MAKE_KEYS, 0);
    shell(r#"tar -cf - -C "$PARENT" "$TREE" | wc -c"#, 0);

    let mut times: [[Vec<f64>; JOBS.len()]; TOOLS.len()] = Default::default();
    for (job, preparation) in ["rm -f $A", "rm -rf out; mkdir out", ":"].into_iter().enumerate() {
        for run in 0..runs {
            for (tool, (_, lines)) in TOOLS.iter().enumerate() {
                shell(preparation, tool);
                times[tool][job].push(shell(lines[job], tool));
                if (JOBS[job], run, tool) == ("extract", 0, 0) {
                    shell(r#"diff -rq --no-dereference "$PARENT/$TREE" "out/$TREE" >&2"#, tool);
                }
            }
        }
    }

    let size = |tool: usize| scratch.path().join(tool.to_string()).metadata().unwrap().len();
    println!("\n| {} | size | {} |\n|---|---|---|---|---|", tree.display(), JOBS.join(" | "));
    for (tool, (name, _)) in TOOLS.iter().enumerate() {
        let cells = times[tool].clone().map(|it| format!("{:.1} ms", median(it)));
        println!("| {name} | {} | {} |", size(tool), cells.join(" | "));
    }
    for (peer, (name, _)) in TOOLS.iter().enumerate().skip(1) {
        let ratio = |(ours, theirs): (&Vec<f64>, &Vec<f64>)| {
            format!("{:.3}", median(ours.iter().zip(theirs).map(|(a, b)| a / b).collect()))
        };
        let cells: Vec<_> = times[0].iter().zip(&times[peer]).map(ratio).collect();
        let sizes = size(0) as f64 / size(peer) as f64;
        println!("| the first / {name} | {sizes:.4} | {} |", cells.join(" | "));
    }
}

fn measure_ciphers(runs: usize) {
    let mut data = vec![1; 16 << 20];
    for (name, cipher) in [("AES-256-GCM", &AES_256_GCM), ("ChaCha20-Poly1305", &CHACHA20_POLY1305)]
    {
        let key = LessSafeKey::new(UnboundKey::new(cipher, &[2; 32]).expect("a key of 256 bits"));
        let speeds = (0..runs).map(|_| {
            let start = Instant::now();
            for chunk in data.chunks_mut(16 << 10) {
                let nonce = Nonce::assume_unique_for_key([0; 12]);
                let _tag = key.seal_in_place_separate_tag(nonce, Aad::empty(), chunk).expect(name);
            }
            data.len() as f64 / 1e6 / start.elapsed().as_secs_f64()
        });
        println!("{name}: {:.0} MB/s", median(speeds.collect()));
    }
}

fn main() {
    let mut words: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let runs = words.iter().position(|word| word == "--runs").map_or(Some(5), |at| {
        words.drain(at..words.len().min(at + 2)).nth(1)?.parse().ok().filter(|&runs| runs > 0)
    });
    let Some(runs) = runs.filter(|_| !words.is_empty()) else {
        return eprintln!("usage: cargo bench --bench encryption -- [--runs N] FOLDER...");
    };
    for word in words {
        measure(&Path::new(&word).canonicalize().expect(&word), runs);
    }
    measure_ciphers(runs);
}
