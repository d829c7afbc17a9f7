//! The short help of `-h`, and what the shells complete.

use crate::support::Sandbox;
use crate::support::tools::need;

#[test]
fn the_short_help_fits_a_screen_and_the_long_one_has_the_rest() {
    let sandbox = Sandbox::new();
    let overview = sandbox.ok("hfa -h");
    let commands = overview.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let commands = Vec::from_iter(commands);
    assert!(commands.len() >= 18, "{overview}");
    for command in commands.into_iter().chain([""]) {
        let short = sandbox.ok(&format!("hfa {command} -h"));
        let is_narrow = short.lines().all(|line| line.chars().count() <= 80);
        assert!(short.lines().count() <= 24 && is_narrow, "{short}");
        assert!(short.contains(&format!("{command} --help`")), "{short}");

        let long = sandbox.ok(&format!("hfa {command} --help"));
        assert_eq!(long, sandbox.ok(&format!("hfa help {command}")));
        assert!(long.contains("--max-memory") && !short.contains("--max-memory"), "{long}");
    }
    assert!(sandbox.ok("hfa backup /etc --full -qh").contains("--keep <POLICY>"));
    assert_eq!(sandbox.run("hfa").exits(2).stderr, overview);
}

#[test]
fn fish_offers_files_and_folders_where_they_fit() {
    need!("fish");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa completions fish > ../hfa.fish; mkdir ../fish");
    let offered = |line: &str| {
        let script = format!("source ../hfa.fish; complete -C \"hfa {line}\"");
        sandbox
            .words(&format!("HOME=$PWD/../fish fish --no-config -c '{script}' | cut -f 1 | sort"))
    };
    for line in ["extract t", "pack t", "list x -i t", "backup --as name t"] {
        assert_eq!(offered(line), "t.hfa t/", "{line}");
    }
    assert_eq!(offered("extract t.hfa -C t"), "t/");
    assert_eq!(offered("backup --keep t"), "");
}

#[test]
fn zsh_is_told_which_values_are_files() {
    let script = Sandbox::new().ok("hfa completions zsh");
    for action in [":ARCHIVE:_files'", ":DIR:_files -/'", ":POLICY:'"] {
        assert!(script.contains(action), "{action}");
    }
}
