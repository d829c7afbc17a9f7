//! What `--json` says of a run that fails outright.

use crate::support::{Sandbox, objects};

#[test]
fn every_command_gives_its_failure_as_an_object() {
    let sandbox = Sandbox::with_archive();
    for line in [
        "pack gone -o x.hfa",
        "pack t -o x.hfa --base gone",
        "pack -n gone",
        "pack t -o x.hfa --level gone",
        "pack --gone t",
        "list gone",
        "extract gone",
        "verify gone",
        "diff gone",
        "info gone",
        "repair gone -o x.hfa",
        "repack gone -o x.hfa",
        "import gone -o x.hfa",
        "export gone -o x.tar",
        "codes gone",
        "gone",
    ] {
        let [object] = &sandbox.run(&format!("hfa {line} --json")).exits(2).json()[..] else {
            panic!("{line}: not one object");
        };
        assert_eq!(object["ok"], false, "{line}");
        assert!(object["error"].as_str().unwrap().contains("gone"), "{line}: {object}");
    }
    let object = sandbox.run("hfa --json pack gone -o x.hfa").json().remove(0);
    assert_eq!((&object["archive"], &object["path"]), (&"x.hfa".into(), &"gone".into()));
}

#[test]
fn the_object_stays_out_of_data() {
    let sandbox = Sandbox::with_archive();
    for line in ["pack gone -o -", "pack --gone t -fo -", "cat gone a", "export gone -o -"] {
        let run = sandbox.run(&format!("hfa {line} --json")).exits(2).prints("");
        let line = run.stderr.lines().find(|line| line.starts_with('{')).expect(line);
        assert_eq!(objects(line)[0]["ok"], false);
    }
}

#[test]
fn a_command_without_a_summary_gives_its_problems_on_standard_error() {
    let sandbox = Sandbox::with_archive();
    for command in ["list", "diff", "cat", "extract -n"] {
        let run = sandbox.run(&format!("hfa {command} t.hfa gone --json")).exits(2).prints("");
        let line = run.stderr.lines().find(|line| line.starts_with('{')).expect(command);
        assert_eq!(objects(line)[0]["severity"], "failed");
    }
}
