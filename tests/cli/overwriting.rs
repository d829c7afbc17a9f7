//! `-f` replaces an output, but never what the command reads, nor a base of that.

use crate::support::tree::files;
use crate::support::{Sandbox, noise};

/// Each reads or draws on `night.hfa`, whose base is `base.hfa`.
const WRITERS: [&str; 5] = [
    "pack t --base night.hfa",
    "import t.tar --base night.hfa",
    "repack night.hfa",
    "repair night.hfa",
    "export night.hfa",
];

/// Runs `hfa LINE -f -o OUTPUT` for each line, with `output` in the given mode.
#[track_caller]
fn assert_refused(lines: &[&str], options: &str, output: &str, mode: u32) {
    let mut faults = Vec::new();
    for line in lines {
        let sandbox = Sandbox::unprivileged();
        sandbox.ok("mkdir t");
        sandbox.write("t/old", noise(1, 20_000));
        sandbox.ok("hfa pack t -o base.hfa --dedup; echo new > t/new
                    hfa pack t -o night.hfa --base base.hfa; hfa export night.hfa -o t.tar");
        let before = files(&sandbox.path(""));
        let line = format!("hfa {line} {options} -f -o {output}");
        let run = sandbox.run(&format!("chmod {mode:o} {output}; {line}"));
        sandbox.ok(&format!("chmod 644 {output}"));
        let is_unchanged = files(&sandbox.path("")) == before;
        if run.code != Some(2) || !is_unchanged || !run.stderr.contains(output) {
            let effect = if is_unchanged { "changes nothing" } else { "changes files" };
            faults.push(format!("`{line}` exits {:?} and {effect}: {:?}", run.code, run.stderr));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn the_input_is_not_replaced() {
    assert_refused(&WRITERS, "", "night.hfa", 0o644);
    assert_refused(&["pack t/new", "pack t/old t/new"], "", "t/new", 0o644);
    assert_refused(&["import t.tar"], "", "t.tar", 0o644);
}

#[test]
fn the_last_archive_among_the_paths_is_replaced() {
    let sandbox = Sandbox::new();
    sandbox.run("echo a > a; hfa pack a -o all.hfa; hfa pack * -f -o all.hfa").exits(0);
}

#[test]
fn a_base_is_not_replaced() {
    assert_refused(&WRITERS, "", "base.hfa", 0o644);
}

#[test]
fn an_unreadable_base_is_not_replaced() {
    assert_refused(&WRITERS, "", "base.hfa", 0);
}

#[test]
fn an_unreadable_base_is_not_replaced_when_missing_bases_are_skipped() {
    assert_refused(&WRITERS, "--skip-missing-bases", "base.hfa", 0);
}
