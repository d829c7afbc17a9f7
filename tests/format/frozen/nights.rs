//! The folders of nights in `fixtures/nights`, which every later version must read and add to.
//!
//! No file there may ever change. A failure here is a fault in the code.

use crate::support::samples::{noise, text};
use crate::support::{Sandbox, project_path, tree};

/// Of every file's name and bytes, in the order of the names.
const CRC_OF_ALL: u32 = 0x7e3c_6634;

/// A folder, with the options that write and that read it.
struct Frozen {
    name: &'static str,
    writing: &'static str,
    reading: &'static str,
}

const FOLDERS: [Frozen; 2] = [
    Frozen { name: "clear", writing: "", reading: "" },
    Frozen { name: "sealed", writing: "-R x25519.pub", reading: "-i x25519" },
];

/// The files of the tree on a day of March 2020.
fn files_on(day: u64) -> Vec<(String, Vec<u8>)> {
    let mut files = vec![("photo".into(), noise(1, 24_500)), ("day".into(), text(day, 20))];
    files.extend((2..=day).map(|day| (format!("letter-{day}"), text(10 + day, 3000))));
    files
}

fn write_tree(sandbox: &Sandbox, day: u64) {
    for (name, content) in files_on(day) {
        let path = format!("t/{name}");
        if !sandbox.has(&path) || sandbox.read(&path) != content {
            sandbox.write(&path, content);
        }
    }
}

impl Frozen {
    fn backup(&self, day: u64) -> String {
        format!(
            "hfa backup t -o b --state state --volume-size 256K --time 2020-03-0{day}T03:00Z {}",
            self.writing
        )
    }

    /// A sandbox with a copy of the folder as `b`, and with its state where hfa looks for it.
    fn copy(&self) -> Sandbox {
        let (sandbox, from) = (with_keys(), project_path("fixtures/nights").join(self.name));
        let folder = sandbox.path("").canonicalize().unwrap().join("b");
        let hash = blake3::hash(folder.to_str().unwrap().as_bytes()).to_hex();
        sandbox.ok(&format!(
            "mkdir state; cp -r '{0}' b; cp -r '{0}-state' state/{1}",
            from.display(),
            &hash[..16]
        ));
        sandbox
    }

    fn assert_restores(&self, sandbox: &Sandbox, day: u64) {
        sandbox.clear("out");
        sandbox.ok(&format!("hfa extract b --at 2020-03-0{day} -C out {}", self.reading));
        assert_eq!(sandbox.names("out/t").split(' ').count(), files_on(day).len());
        for (name, content) in files_on(day) {
            assert!(sandbox.read(&format!("out/t/{name}")) == content, "{name} on day {day}");
        }
    }
}

fn with_keys() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp '{}'* .", project_path("fixtures/v2/keys/x25519").display()));
    sandbox
}

/// Those that this build has the features for.
fn folders() -> impl Iterator<Item = &'static Frozen> {
    FOLDERS.iter().filter(|folder| cfg!(feature = "encryption") || folder.writing.is_empty())
}

/// Shortens `2020-03-01T030000Z.hfa` to `01.hfa`.
fn short(names: &str) -> String {
    names.replace("2020-03-", "").replace("T030000Z", "")
}

/// These `keys` of each object that `line` prints.
fn fields(sandbox: &Sandbox, line: &str, keys: [&str; 2]) -> String {
    let objects = sandbox.run(line).exits(0).silently().json();
    let rows = objects.iter().filter(|object| object["name"].is_string());
    let rows = rows.map(|object| keys.map(|key| object[key].to_string()).join(" "));
    short(&Vec::from_iter(rows).join(", ").replace('"', ""))
}

#[test]
fn the_files_are_untouched() {
    let (root, mut crc) = (project_path("fixtures/nights"), crc32fast::Hasher::new());
    for folder in ["clear", "clear-state", "sealed", "sealed-state"] {
        for (name, bytes) in tree::files(&root.join(folder)) {
            crc.update(name.as_ref());
            crc.update(&bytes);
        }
    }
    assert_eq!(crc.finalize(), CRC_OF_ALL);
}

#[test]
fn the_nights_are_listed_verified_and_restored() {
    for folder in folders() {
        let (sandbox, key) = (folder.copy(), folder.reading);
        let log = fields(&sandbox, &format!("hfa log b --json {key}"), ["name", "entries"]);
        assert_eq!(log, "03.hfa 5, 04.hfa 6");
        sandbox.ok(&format!("hfa verify -q b; hfa verify b {key}"));
        folder.assert_restores(&sandbox, 3);
        folder.assert_restores(&sandbox, 4);
        sandbox.run(&format!("hfa list b --at 2020-03-02 {key}")).exits(2).says("that old");
    }
}

#[test]
fn a_prune_needs_no_key_and_spares_every_base() {
    for folder in folders() {
        let plan = fields(&folder.copy(), "hfa prune b --keep 1d -n --json", ["name", "action"]);
        assert_eq!(plan, "01.0001.hfa base, 02.hfa base, 03.hfa base, 04.hfa keep");
    }
}

#[test]
fn the_job_goes_on_from_its_state() {
    for folder in folders() {
        let sandbox = folder.copy();
        write_tree(&sandbox, 5);
        sandbox.ok(&format!("{} --keep 2d; hfa verify b {}", folder.backup(5), folder.reading));
        assert_eq!(
            short(&sandbox.names("b")),
            "01.0001.hfa 01.expired 02.expired 02.hfa 03.expired 03.hfa 04.hfa 05.hfa"
        );
        assert!(sandbox.stat("b/2020-03-05T030000Z.hfa").len() < 10_000);
        folder.assert_restores(&sandbox, 4);
        folder.assert_restores(&sandbox, 5);
    }
}

#[test]
#[ignore = "writes the frozen folders, if there are none yet"]
fn freeze() {
    let root = project_path("fixtures/nights");
    assert!(!root.exists(), "the folders are frozen");
    for folder in &FOLDERS {
        let sandbox = with_keys();
        for day in 1..=4 {
            write_tree(&sandbox, day);
            // A file that has only just changed gets no stamp.
            std::thread::sleep(std::time::Duration::from_secs(4));
            sandbox.ok(&folder.backup(day));
        }
        sandbox.ok(&format!(
            "hfa prune b --keep 2d; mkdir -p '{0}'; cp -r b '{0}/{1}'
             cp -r state/* '{0}/{1}-state'; chmod -R a+rX '{0}'",
            root.display(),
            folder.name
        ));
    }
}
