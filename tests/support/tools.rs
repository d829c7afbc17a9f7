//! Skipping aloud a test that needs what this machine lacks.
//!
//! With `HFA_REQUIRE_TOOLS=1`, a missing program fails the test instead.

use std::io::Write;
use std::process::Command;

/// Ends the test unless all these programs are installed. `tar` means GNU tar.
macro_rules! need {
    ($($program:expr),+) => {
        if !$crate::support::tools::have(&[$($program),+]) {
            return;
        }
    };
}
pub(crate) use need;

/// Whether all these programs are installed. If not, it says that the test is skipped.
pub fn have(programs: &[&str]) -> bool {
    let missing = missing(programs);
    missing.inspect(|names| skip(&format!("it needs {names}"))).is_none()
}

/// Says why the running test, or a part of it, is left out.
pub fn skip(why: &str) {
    let thread = std::thread::current();
    say(&format!("skipped {}: {why}", thread.name().unwrap_or("a test")));
}

fn missing(programs: &[&str]) -> Option<String> {
    let names: Vec<_> = programs.iter().copied().filter(|it| !is_installed(it)).collect();
    let are_required = std::env::var_os("HFA_REQUIRE_TOOLS").is_some_and(|it| it == "1");
    assert!(names.is_empty() || !are_required, "HFA_REQUIRE_TOOLS is set, and {names:?} missing");
    (!names.is_empty()).then(|| names.join(", "))
}

fn is_installed(program: &str) -> bool {
    if program == "tar" {
        let version = Command::new("tar").arg("--version").output();
        return version.is_ok_and(|it| it.stdout.starts_with(b"tar (GNU tar)"));
    }
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).any(|folder| folder.join(program).is_file())
}

/// The harness hides what `eprintln!` prints in a test that passes, but not this.
fn say(line: &str) {
    std::io::stderr().write_all(format!("{line}\n").as_bytes()).unwrap();
}
