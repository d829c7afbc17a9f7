//! Time and memory against a base, as the files grow in number and in size.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::scratch::{Scratch, let_files_settle, megabytes};

fn against_bases(scratch: &Scratch, subject: &str, change: impl FnOnce()) {
    let_files_settle();
    scratch.report(subject, "first night", "hfa pack live -o 0 --manifest m");
    change();
    scratch.report(subject, "by archive", "hfa pack live -o 1 --base 0");
    scratch.report(subject, "by manifest", "hfa pack live -o 1m --base m --manifest m");
    scratch.report(subject, "verify", "hfa verify 1");
    let sizes = ["0", "1", "1m", "m"].map(|name| format!("{:.2}", megabytes(scratch.size(name))));
    println!(
        "| {subject} | MB: first, by archive, by manifest, the manifest | {} | |",
        sizes.join(", ")
    );
}

pub fn files() {
    for count in [100_000, 1_000_000] {
        let scratch = Scratch::new();
        let path = |index: usize| scratch.path(&format!("live/{:04}/{index:07}", index / 1000));
        let write = |index: usize, night: usize| {
            let mut rng = fastrand::Rng::with_seed((index + night * count) as u64);
            let content = Vec::from_iter((0..rng.usize(40..400)).map(|_| rng.lowercase() as u8));
            fs::write(path(index), content).expect("room for the files");
        };
        for index in 0..count {
            if index % 1000 == 0 {
                fs::create_dir_all(path(index).parent().expect("a folder")).expect("room for it");
            }
            write(index, 0);
        }
        let change = || (0..count).step_by(97).for_each(|index| write(index, 1));
        against_bases(&scratch, &format!("{count} files"), change);
    }
}

/// Every page of the file is unique, but mostly filler, so that its archive takes little room.
pub fn large() {
    const BLOCK: usize = 1 << 20;
    let most = std::env::var("HFA_BENCH_GB").ok().and_then(|text| text.parse().ok()).unwrap_or(10);
    for gigabytes in [1, most] {
        let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
        fs::create_dir(scratch.path("live")).expect("room for it");
        let (file, blocks) =
            (File::create(scratch.path("live/image")).expect("room for it"), gigabytes * 954);
        let mut block = vec![b'.'; BLOCK];
        for index in 0..blocks {
            block.chunks_mut(128).for_each(|row| rng.fill(&mut row[..8]));
            file.write_all_at(&block, index * BLOCK as u64).expect("room for the file");
        }
        let change = || {
            for _ in 0..blocks / 10 {
                let page = rng.u64(..blocks * BLOCK as u64 / 4096);
                file.write_all_at(&rng.u128(..).to_le_bytes(), page * 4096)
                    .expect("a writable file");
            }
        };
        against_bases(&scratch, &format!("one file of {gigabytes} GB"), change);
    }
}
