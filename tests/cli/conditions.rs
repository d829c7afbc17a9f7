//! Each command under each adverse condition, and under each pair of them.
//!
//! `night.hfa` holds the tree `t`. It stores `t/new` itself, and takes `t/old` from `base.hfa`.
//! Beside the exit code of [`TABLE`], every run must keep these promises:
//!
//! - It changes neither the archive nor its base.
//! - If it fails, or if a PATH matches nothing, it leaves an older output as it was.
//! - If it succeeds, its output is right.
#![cfg(feature = "encryption")]

use std::fs;

use crate::format::reader::record::{CATALOG, FRAME, MARKER, SEGMENT};
use crate::support::tree::files;
use crate::support::{Run, Sandbox, noise};

/// The exit code of each command. `-` means that the command takes no such PATHs.
///
/// A slash allows either code. A command must report only the damage that it reads, and may stop at
/// the other fault first. `repair` may refuse a pipe. A pack only warns of damage in its base.
const TABLE: &str = "
                 pack pack-v list cat extract dry verify diff against info repair repack export import mount
none              0     0     0    0     0     0    0     0      1     0     0      0      0      0      0
no-base           2     2     0    2     2     2    2     2      2     0     0      2      2      2      2
bit               0     0     4    4     4     4    4     4      4     4     0      4      4      0      4
loss              0     0     0    4     4    0/4   4     4     1/4    0     3      4      4      0      4
typo              2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
one-typo          2     2     2    2     2     2    -     2      2     -     -      2      2      -      -
pipe              0     0     0    0     0     0    0     0      1     0    0/2     0      0      0      0
no-key            2     2     2    2     2     2    0     2      2     0     0      2      2      2      2
memory            0     0     0    0     0     0    0     0      1     0     0      0      0      0      0

no-base+bit       2     2     4   2/4   2/4   2/4  2/4   2/4    2/4    4     0     2/4    2/4     2     2/4
no-base+loss      2     2     0    2     2     2   2/4    2      2     0     3      2      2      2      2
no-base+typo      2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
no-base+one-typo  2     2     2    2     2     2    -     2      2     -     -      2      2      -      -
no-base+pipe      2     2     0    2     2     2    2     2      2     0    0/2     2      2      2      2
no-base+no-key    2     2     2    2     2     2    2     2      2     0     0      2      2      2      2
no-base+memory    2     2     0    2     2     2    2     2      2     0     0      2      2      2      2

bit+loss          0     0     4    4     4     4    4     4      4     4     3      4      4      0      4
bit+typo          2     2     4    4     4     4    -     4      4     4     -      4      4      -      -
bit+one-typo      2     2     4    4     4     4    -     4      4     -     -      4      4      -      -
bit+pipe          0     0     4    4     4     4    4     4      4     4    0/2     4      4      0      4
bit+no-key        2     2     2    2     2     2    4     2      2     0     0      2      2      2      2
bit+memory        0     0     4    4     4     4    4     4      4     4     0      4      4      0      4

loss+typo         2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
loss+one-typo     2     2     2    4     4    2/4   -     4     2/4    -     -      4      4      -      -
loss+pipe         0     0    0/4   4     4    0/4   4     4     1/4   0/4   2/3     4      4      0      4
loss+no-key       2     2     2    2     2     2    4     2      2     0     2      2      2      2      2
loss+memory       0     0     0    4     4    0/4   4     4     1/4    0     3      4      4      0      4

typo+pipe         2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
typo+no-key       2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
typo+memory       2     2     2    2     2     2    -     2      2     2     -      2      2      -      -
one-typo+pipe     2     2     2    2     2     2    -     2      2     -     -      2      2      -      -
one-typo+no-key   2     2     2    2     2     2    -     2      2     -     -      2      2      -      -
one-typo+memory   2     2     2    2     2     2    -     2      2     -     -      2      2      -      -

pipe+no-key       2     2     2    2     2     2    0     2      2     0    0/2     2      2      2      2
pipe+memory       0     0     0    0     0     0    0     0      1     0    0/2     0      0      0      0
no-key+memory     2     2     2    2     2     2    0     2      2     0     0      2      2      2      2
";

#[derive(Clone, Copy, PartialEq)]
enum Condition {
    /// `base.hfa` is gone.
    NoBase,
    /// One bit of the catalog is flipped, which hfa corrects.
    Bit,
    /// A stretch of `t/new` is overwritten, and there is no parity.
    Loss,
    /// The only PATH matches nothing.
    Typo,
    /// One PATH is right, and a second matches nothing.
    OneTypo,
    /// The archive comes from a pipe.
    Pipe,
    /// Both archives are encrypted, and no key is given.
    NoKey,
    /// `--max-memory` is less than one thread needs.
    Memory,
}

const CONDITIONS: [(&str, Condition); 8] = [
    ("no-base", Condition::NoBase),
    ("bit", Condition::Bit),
    ("loss", Condition::Loss),
    ("typo", Condition::Typo),
    ("one-typo", Condition::OneTypo),
    ("pipe", Condition::Pipe),
    ("no-key", Condition::NoKey),
    ("memory", Condition::Memory),
];

struct Command {
    /// Its heading in the table.
    name: &'static str,
    /// `$A` is the archive, `$P` the PATHs, and `$R` the recipients of an encrypted chain.
    line: &'static str,
    /// `$P` where no PATH is mistyped.
    paths: &'static str,
    /// A script that succeeds if the output is right. The file `stdout` has what was printed.
    is_right: &'static str,
}

/// A corrected bit in a base is reported by every restore, though all the files come back.
const RESTORES: &str = "hfa extract out -C copy || test $? = 4; diff -r t copy/t";
const STANDS_ALONE: &str = "hfa extract out -C copy --without-bases; diff -r t copy/t";
const NAMES_ALL: &str = r"printf 't\nt/new\nt/old\n' | cmp - stdout";
const PRINTS_NOTHING: &str = "test ! -s stdout";

#[rustfmt::skip]
const COMMANDS: [Command; 15] = [
    Command { name: "pack",    paths: "t", line: "pack $P --base $A $R -f -o out",          is_right: RESTORES },
    Command { name: "pack-v",  paths: "t", line: "pack $P --base $A $R -f -o out --verify", is_right: RESTORES },
    Command { name: "list",    paths: "",  line: "list $A $P",                              is_right: NAMES_ALL },
    Command { name: "cat",     paths: "t", line: "cat $A $P",                               is_right: "cat t/new t/old | cmp - stdout" },
    Command { name: "extract", paths: "",  line: "extract $A $P -C copy",                   is_right: "diff -r t copy/t" },
    Command { name: "dry",     paths: "",  line: "extract $A $P -C copy -n",                is_right: NAMES_ALL },
    Command { name: "verify",  paths: "",  line: "verify $A",                               is_right: PRINTS_NOTHING },
    Command { name: "diff",    paths: "",  line: "diff $A $P",                              is_right: PRINTS_NOTHING },
    Command { name: "against", paths: "",  line: "diff $A $P --against older.hfa",          is_right: "echo 'new: t/new' | cmp - stdout" },
    Command { name: "info",    paths: "",  line: "info $A $P",                              is_right: "grep -q $(cat id) stdout" },
    Command { name: "repair",  paths: "",  line: "repair $A -f -o out",                     is_right: "cmp out sound" },
    Command { name: "repack",  paths: "",  line: "repack $A $P $R -f -o out",               is_right: STANDS_ALONE },
    Command { name: "export",  paths: "",  line: "export $A $P -f -o out",                  is_right: "cmp out t.tar" },
    Command { name: "import",  paths: "",  line: "import t.tar --base $A $R -f -o out",     is_right: RESTORES },
    Command { name: "mount",   paths: "",  line: "mount $A m",                              is_right: "cat t/new t/old | cmp - stdout" },
];

/// A line of the table.
struct Row {
    name: &'static str,
    conditions: Vec<Condition>,
    /// One for each of [`COMMANDS`].
    codes: Vec<&'static str>,
}

impl Row {
    fn has(&self, condition: Condition) -> bool {
        self.conditions.contains(&condition)
    }

    fn has_typo(&self) -> bool {
        self.has(Condition::Typo) || self.has(Condition::OneTypo)
    }
}

fn rows() -> Vec<Row> {
    let mut lines = TABLE.lines().filter(|line| !line.is_empty());
    let headings = lines.next().unwrap().split_whitespace();
    assert!(headings.eq(COMMANDS.iter().map(|command| command.name)));
    let condition = |name| CONDITIONS.iter().find(|known| known.0 == name).expect(name).1;
    let parse = |line: &'static str| {
        let mut words = line.split_whitespace();
        let name = words.next().unwrap();
        let conditions = name.split('+').filter(|name| *name != "none").map(condition).collect();
        Row { name, conditions, codes: words.collect() }
    };
    lines.map(parse).collect()
}

/// Makes the tree, and the chain twice: in `plain/` and in `encrypted/`.
fn prepare() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/old", noise(1, 20_000));
    sandbox.write("new", noise(2, 20_000));
    sandbox.ok("hfa keygen -o key > key.pub; mkdir plain encrypted m; hfa pack t -o older.hfa
                hfa pack t -o plain/base.hfa --dedup; hfa pack t -o encrypted/base.hfa -R key.pub
                mv new t; hfa pack t -o plain/night.hfa --base plain/base.hfa
                hfa pack t -o encrypted/night.hfa --base encrypted/base.hfa -R key.pub -i key
                hfa export plain/night.hfa -o t.tar");
    for chain in ["plain", "encrypted"] {
        let info = sandbox.hfa(&format!("info --json {chain}/night.hfa")).exits(0).json();
        sandbox.write(&format!("{chain}/id"), info[0]["id"].as_str().unwrap());
    }
    sandbox
}

/// Where the payload of the first record of this kind starts.
fn payload_start(archive: &[u8], kind: u8) -> usize {
    let mut frames = memchr::memmem::find_iter(archive, MARKER);
    frames.find(|frame| archive[frame + MARKER.len()] == kind).unwrap() + FRAME
}

/// Puts the archives in place as the row wants them, and an older output beside them.
fn arrange(sandbox: &Sandbox, row: &Row) {
    let chain = if row.has(Condition::NoKey) { "encrypted" } else { "plain" };
    let mut night = sandbox.read(&format!("{chain}/night.hfa"));
    sandbox.write("sound", &night);
    let [catalog, segment] = [CATALOG, SEGMENT].map(|kind| payload_start(&night, kind));
    if row.has(Condition::Bit) {
        night[catalog + 10] ^= 1;
    }
    if row.has(Condition::Loss) {
        night[segment + 10_000..][..100].fill(0);
    }
    sandbox.write("night.hfa", night);
    sandbox.write("base.hfa", sandbox.read(&format!("{chain}/base.hfa")));
    if row.has(Condition::NoBase) {
        fs::remove_file(sandbox.path("base.hfa")).unwrap();
    }
    sandbox.write("id", sandbox.read(&format!("{chain}/id")));
    sandbox.write("out", sandbox.read("older.hfa"));
    sandbox.clear("copy");
}

fn script(command: &Command, row: &Row) -> String {
    // The typo sorts among the stored names, so the index cannot rule it out without the catalog.
    let paths = if row.has(Condition::Typo) {
        "t/nwe"
    } else if row.has(Condition::OneTypo) {
        "t t/nwe"
    } else {
        command.paths
    };
    let mut line = command.line.replace("$P", paths);
    line = line.replace("$A", if row.has(Condition::Pipe) { "-" } else { "night.hfa" });
    line = line.replace("$R", if row.has(Condition::NoKey) { "-R key.pub" } else { "" });
    if row.has(Condition::Memory) {
        line += " --max-memory 1M";
    }
    if row.has(Condition::Pipe) {
        line += " < <(cat night.hfa 2> /dev/null)";
    }
    format!("exec hfa {line}")
}

/// The promises that one run breaks.
fn faults(
    sandbox: &Sandbox,
    command: &Command,
    row: &Row,
    codes: &str,
    run: Runner,
) -> Vec<String> {
    arrange(sandbox, row);
    let inputs = || ["night.hfa", "base.hfa"].map(|name| fs::read(sandbox.path(name)).ok());
    let before = inputs();
    let run = run(sandbox, &script(command, row));
    let mut faults = Vec::new();
    if !run.code.is_some_and(|code| codes.split('/').any(|right| right == code.to_string())) {
        faults.push(format!("exits {:?} and not {codes}", run.code));
    }
    if inputs() != before {
        faults.push("changes its input".into());
    }
    let must_keep_output = row.has_typo() || run.code == Some(2);
    if must_keep_output && fs::read(sandbox.path("out")).ok() != Some(sandbox.read("older.hfa")) {
        faults.push("replaces the older output".into());
    }
    if command.line.ends_with(" -n") && !files(&sandbox.path("copy")).is_empty() {
        faults.push("writes in a dry run".into());
    }
    sandbox.write("stdout", &run.stdout);
    if matches!(run.code, Some(0 | 1)) && sandbox.run(command.is_right).code != Some(0) {
        faults.push("succeeds with a wrong output".into());
    }
    let describe = |fault| format!("{}: `{}` {fault}\n    {:?}", row.name, run.line, run.stderr);
    faults.into_iter().map(describe).collect()
}

type Runner = fn(&Sandbox, &str) -> Run;

fn assert_column_with(name: &str, run: Runner) {
    let column = COMMANDS.iter().position(|command| command.name == name).unwrap();
    let sandbox = prepare();
    let mut all_faults = Vec::new();
    for row in rows().iter().filter(|row| row.codes[column] != "-") {
        all_faults.extend(faults(&sandbox, &COMMANDS[column], row, row.codes[column], run));
    }
    assert!(all_faults.is_empty(), "\n{}", all_faults.join("\n"));
}

macro_rules! test_columns {
    ($($test:ident: $name:literal),+ $(,)?) => {$(
        #[test]
        fn $test() {
            assert_column_with($name, Sandbox::run);
        }
    )+};
}

test_columns!(
    pack_with_a_base: "pack",
    pack_and_verify: "pack-v",
    list: "list",
    cat: "cat",
    extract: "extract",
    extract_dry_run: "dry",
    verify: "verify",
    diff: "diff",
    diff_against: "against",
    info: "info",
    repair: "repair",
    repack: "repack",
    export: "export",
    import_with_a_base: "import",
);

#[test]
#[cfg(feature = "mount")]
fn mount() {
    use crate::support::mounted::{Mounted, can_mount};

    if !can_mount() {
        return;
    }
    // What can be read of the files stands for the command's output.
    assert_column_with("mount", |sandbox, script| {
        match Mounted::try_new(sandbox.command(script), sandbox.path("m")) {
            Ok(mounted) => {
                let stdout = sandbox.run("cat m/t/new m/t/old").stdout;
                Run { stdout, ..Run::new(script, mounted.unmount()) }
            }
            Err(refusal) => Run::new(script, refusal),
        }
    });
}

#[test]
fn the_table_has_every_condition_and_every_pair() {
    let rows = rows();
    assert!(rows.iter().all(|row| row.codes.len() == COMMANDS.len()));
    for (first_name, first) in CONDITIONS {
        for (second_name, second) in CONDITIONS {
            let is_pair = |row: &Row| {
                let len = if first == second { 1 } else { 2 };
                row.conditions.len() == len && row.has(first) && row.has(second)
            };
            let are_both_typos = first != second
                && [first, second]
                    .iter()
                    .all(|one| matches!(one, Condition::Typo | Condition::OneTypo));
            assert!(are_both_typos || rows.iter().any(is_pair), "{first_name}+{second_name}");
        }
    }
}
