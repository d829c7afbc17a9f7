//! Help, completions, man pages, and the pages under `docs/`.

pub mod backups;
mod links;
pub mod pages;
mod restoring;

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Sandbox, objects};

const JSON_PAGE: &str = include_str!("../../../docs/json.md");

/// The code blocks of a page, without their fences.
fn blocks(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1)
}

fn commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.ok("hfa --help");
    let section = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let names = section.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !matches!(*name, "" | "help")).map(String::from).collect()
}

#[test]
fn every_command_has_an_example_a_man_page_and_completions() {
    let sandbox = Sandbox::new();
    sandbox.ok("hfa man pages/man1; hfa completions bash > script; bash -n script");
    let scripts =
        ["bash", "zsh", "fish"].map(|shell| sandbox.ok(&format!("hfa completions {shell}")));
    let commands = commands(&sandbox);
    assert!(commands.len() >= 10);
    for command in commands {
        let help = sandbox.ok(&format!("COLUMNS=80 hfa {command} --help"));
        let examples = help.split("Example").nth(1).expect(&command);
        assert!(examples.contains(&format!("hfa {command} ")), "{help}");
        assert!(help.lines().all(|line| line.chars().count() <= 80), "{help}");
        let page = sandbox.read(&format!("pages/man1/hfa-{command}.1"));
        let page = String::from_utf8(page).unwrap();
        assert!(page.split(".SH EXAMPLES").nth(1).unwrap().contains(&format!("hfa {command} ")));
        assert!(scripts.iter().all(|script| script.contains(&command)));
    }
    let page = sandbox.ok("cat pages/man1/hfa.1");
    let section = page.split(".SH ").find(|it| it.starts_with("\"EXIT STATUS\"")).unwrap();
    let codes: Vec<_> = section.lines().filter_map(|line| line.strip_prefix(".B ")).collect();
    assert_eq!(codes, ["0", "1", "2", "3", "4", "128+N"]);
    assert_eq!(sandbox.ok("hfa --version"), format!("hfa {}\n", env!("CARGO_PKG_VERSION")));
    sandbox.run("hfa man script/below").exits(2).says("script/below: ");
}

fn collect_keys(value: &Value, keys: &mut BTreeSet<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        keys.insert(key.clone());
        collect_keys(inner, keys);
    }
    value.as_array().into_iter().flatten().for_each(|inner| collect_keys(inner, keys));
}

#[test]
fn every_json_key_is_documented() {
    let (sandbox, mut keys) = (Sandbox::with_archive(), BTreeSet::new());
    sandbox.ok(r"seq 9999 > t/numbers; ln -s $'\xff' $'t/\xfe'; head -c -1 t.hfa > cut.hfa");
    sandbox.ok(r"hfa pack t -o $'\xff.hfa'; hfa pack t -o next.hfa --base $'\xff.hfa'");
    let _omitted = std::os::unix::net::UnixListener::bind(sandbox.path("t/socket")).unwrap();
    let keygen = cfg!(feature = "encryption").then_some("keygen -o key");
    let commands = [
        "pack -v t /dev/null -o x.hfa",
        "list x.hfa",
        "extract t.hfa",
        "verify cut.hfa gone",
        "diff t.hfa",
        "info x.hfa",
        "info x.hfa t/numbers",
        "repair cut.hfa -o mended.hfa",
        "codes t/a",
        "export t.hfa -o t.tar",
        "import t.tar -o again.hfa",
        "info next.hfa",
        "diff next.hfa --against t.hfa",
        "repack next.hfa -o alone.hfa",
        "backup -v t -o nights --keep 1d --state state",
        "verify nights",
        "log nights",
        "log nights t/a",
        "extract nights --sync -C synced",
    ];
    for command in commands.into_iter().chain(keygen) {
        let lines = objects(&sandbox.run(&format!("hfa --json {command}")).text());
        assert!(!lines.is_empty(), "{command}");
        collect_keys(&lines.into(), &mut keys);
    }
    keys.retain(|key| !JSON_PAGE.contains(&format!("`{key}`")));
    assert_eq!(keys, BTreeSet::new());
}
