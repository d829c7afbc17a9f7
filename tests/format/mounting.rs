//! A mount against a restore, for archives that hfa itself would not write.
#![cfg(all(feature = "mount", target_os = "linux"))]

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::format::builder::{Builder, Entry};
use crate::format::reader::columns::REPLACES;
use crate::support::mounted::{Mounted, can_mount};
use crate::support::tree::walk;
use crate::support::{Sandbox, Source};

/// A line for each name, with the first name of the same inode.
fn describe(root: &Path) -> Vec<String> {
    let mut firsts = HashMap::new();
    let line = |(path, status): (std::path::PathBuf, fs::Metadata)| {
        let name = path.strip_prefix(root).unwrap().to_owned();
        let first = firsts.entry(status.ino()).or_insert(name.clone());
        let content = status.is_file().then(|| fs::read_to_string(&path).unwrap());
        let facts = (content, fs::read_link(&path).ok(), status.nlink(), first);
        // The umask decides the rest for a folder without an entry.
        let mode = status.mode() & !0o077;
        if status.is_dir() { format!("{name:?} {mode:o}") } else { format!("{name:?} {facts:?}") }
    };
    walk(root).into_iter().map(line).collect()
}

/// Many short stories of a few names that are repeated, nested, misspelled and linked to.
fn stories(rng: &mut fastrand::Rng, flag: u8) -> Vec<Entry> {
    const NAMES: [&str; 9] = ["a", "a", "b", "c", "a/x", "a/z", "a/x/y", "./b", "a/../c"];
    let mut entries = Vec::new();
    for story in 0..150 {
        for step in 0..rng.u64(2..8) {
            let [name, target] =
                [(); 2].map(|()| format!("{story}/{}", rng.choice(NAMES).unwrap()));
            let may_be_filled = name.ends_with("/a") || name.ends_with("/a/x");
            let entry = match rng.u8(..if may_be_filled { 3 } else { 8 }) {
                0 | 1 if may_be_filled => Entry::folder(&name),
                0 | 1 => Entry::folder(&name).mode(0o700 | (step % 2) << 9),
                2 => Entry::symlink(&name, "b"),
                3 | 4 => Entry::hard_link(&name, &target),
                _ => Entry::file(&name, format!("<{story}.{step}>")),
            };
            entries.push(entry.flag(if rng.bool() { flag } else { 0 }));
        }
    }
    entries.extend([Entry::file("/absolute", "x"), Entry::file("../up", "x")]);
    entries.extend([Entry::file(&"n".repeat(256), "x"), Entry::symlink("empty", "")]);
    entries
}

#[test]
fn a_mount_shows_what_extract_makes_of_any_names() {
    if !can_mount() {
        return;
    }
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    for (flag, together) in [(0, 1), (0, 2000), (REPLACES, 3), (REPLACES, 50)] {
        let entries = stories(&mut rng, flag);
        let bytes = entries.chunks(together).fold(Builder::new(), Builder::entries);
        let bytes = bytes.entries(&[Entry::file("f", "1"), Entry::file("f/x", "2")]).finish();
        sandbox.extract(Source::File, &bytes, "").exits(3);
        let mounted = Mounted::new(sandbox.hfa_command("mount input.hfa m"), sandbox.path("m"));
        let [shown, made] = ["m", "out"].map(|name| describe(&sandbox.path(name)));
        let differences =
            Vec::from_iter([(&shown, &made), (&made, &shown)].map(|(these, those)| {
                Vec::from_iter(these.iter().filter(|it| !those.contains(it)))
            }));
        assert!(shown == made, "only in the mount, and only restored: {differences:#?}");
        let output = mounted.unmount();
        assert_eq!(output.status.code(), Some(3));
        assert!(String::from_utf8_lossy(&output.stderr).contains("/absolute: refused"));
    }
}

#[test]
fn names_that_would_take_all_memory_end_the_mount() {
    if !can_mount() {
        return;
    }
    let sandbox = Sandbox::new();
    let deep = Entry::file(&("d/".repeat(200_000) + "file"), "x");
    sandbox.write("m/covered", "");
    let run = sandbox.on(
        Source::File,
        &crate::format::builder::archive(&[deep]),
        "mount m --max-memory 16M",
    );
    run.exits(2).says("--max-memory");
    assert!(sandbox.path("m/covered").exists());
}
