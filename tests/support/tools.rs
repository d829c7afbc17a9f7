//! Skipping aloud a test that needs what this machine lacks.
//!
//! With `HFA_REQUIRE_TOOLS=1`, every skip fails its test instead. `HFA_ROOT_RUNS_TOO=1` promises
//! that root runs the same tests, so an ordinary user can leave to it those that need its rights.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use super::is_root;

/// Ends the test unless all these programs are installed. `tar` means GNU tar.
macro_rules! need {
    ($($program:expr),+) => {
        if !$crate::support::tools::have(&[$($program),+]) {
            return;
        }
    };
}
pub(crate) use need;

/// Ends the test unless root runs it.
macro_rules! need_root {
    () => {
        if !$crate::support::is_root() {
            return $crate::support::tools::leave_to_root("it needs root");
        }
    };
}
pub(crate) use need_root;

/// Whether all these programs are installed. If not, it says that the test is skipped.
#[track_caller]
pub fn have(programs: &[&str]) -> bool {
    let missing: Vec<_> = programs.iter().copied().filter(|name| !is_installed(name)).collect();
    if !missing.is_empty() {
        skip(&format!("it needs {}", missing.join(", ")));
    }
    missing.is_empty()
}

/// Says why the running test, or a part of it, is left out.
#[track_caller]
pub fn skip(why: &str) {
    assert!(!is_set("HFA_REQUIRE_TOOLS"), "HFA_REQUIRE_TOOLS forbids this skip: {why}");
    say("skipped", why);
}

/// Leaves out a test for which this user lacks a right. That is a skip, unless root runs it too.
#[track_caller]
pub fn leave_to_root(why: &str) {
    if !is_root() && is_set("HFA_ROOT_RUNS_TOO") {
        say("left to root", why);
    } else {
        skip(why);
    }
}

fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| value == "1")
}

fn is_installed(program: &str) -> bool {
    if program == "tar" {
        let version = Command::new("tar").arg("--version").output();
        return version.is_ok_and(|it| it.stdout.starts_with(b"tar (GNU tar)"));
    }
    find(program).is_some()
}

/// Where on `PATH` a program is.
pub(super) fn find(program: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// The harness hides what `eprintln!` prints in a test that passes, but not this.
fn say(what: &str, why: &str) {
    let thread = std::thread::current();
    let line = format!("{what} {}: {why}\n", thread.name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
