//! Each system call of a command is made to fail in turn. The run must say so, or have lost nothing.
//!
//! `HFA_FAULTS=ENOSPC,EPERM,EMFILE` tries other errors than EIO.

use std::collections::{HashMap, HashSet};
use std::fs;

use crate::support::tools::need;
use crate::support::{MIB, Run, Sandbox, describe_tree, noise, set_xattr};

/// Calls that cannot fail, or whose failure the C library takes for a broken system.
const INFALLIBLE: &str = "brk exit_group futex getrandom getegid geteuid getgid getpid gettid getuid madvise \
    mprotect munmap prlimit64 rt_sigaction rt_sigprocmask sigaltstack sysinfo umask";

/// Calls that concern neither the tree nor the archive, and closing what was only read.
const ASIDE: [&str; 10] = [
    "/sys/",
    "/cgroup",
    "/etc/",
    "socket",
    "F_GETFD",
    "TCGETS",
    "MAP_ANONYMOUS",
    "close(",
    "sched_",
    "\"/\",",
];

/// One system call of a sound run.
struct Call {
    line: String,
    name: String,
    /// Among the calls of that name, from 1.
    number: usize,
    /// A file system may report here that what was written is lost, which strace cannot imitate.
    is_last_word: bool,
}

/// The calls in a trace, from the first that follows the start of the signal thread.
fn calls(trace: &str) -> Vec<Call> {
    let (mut counts, mut unsettled) = (HashMap::new(), HashSet::new());
    let mut calls = Vec::new();
    for (line, (name, arguments)) in trace.lines().filter_map(|it| Some((it, it.split_once('(')?)))
    {
        let number = *counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
        let file = arguments.split(['<', '>']).nth(1).filter(|file| file.starts_with('/'));
        if name.contains("write") {
            unsettled.extend(file);
        }
        let is_last_word =
            name == "fsync" || (name == "close" && file.is_some_and(|it| unsettled.remove(it)));
        calls.push(Call { line: line.into(), name: name.into(), number, is_last_word });
    }
    let start = calls.iter().position(|call| call.name.starts_with("clone")).unwrap();
    calls.drain(..=start);
    calls.retain(|call| !INFALLIBLE.split_whitespace().any(|name| name == call.name));
    calls.retain(|call| call.is_last_word || !ASIDE.iter().any(|part| call.line.contains(part)));
    calls
}

/// A tree `t` with one of everything, packed in `t.hfa`.
fn sandbox_with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/sub/large", noise(1, 20_000));
    sandbox.write("t/small", "small");
    set_xattr(&sandbox.path("t/small"), "user.colour", b"green");
    sandbox.ok(&format!(
        "truncate -s {} t/sub/large; echo end >> t/sub/large; echo shared > t/one; ln t/one t/two
         ln -s small t/link; mkfifo t/fifo; chmod 750 t/sub; hfa pack t --method store",
        2 * MIB
    ));
    sandbox
}

/// Runs `hfa ARGUMENTS` after `prepare`, once for each call. `judge` sees every run.
fn fail_each_call(
    sandbox: &Sandbox,
    prepare: impl Fn(),
    arguments: &str,
    judge: impl Fn(&Run, &str),
) {
    let run = |options: &str| {
        prepare();
        sandbox.run(&format!("exec strace -o trace {options} hfa -j 1 {arguments}"))
    };
    judge(&run("-y").exits(0), "no fault");
    let calls = calls(&String::from_utf8_lossy(&sandbox.read("trace")));
    assert!(calls.len() > 15 && calls.iter().any(|call| call.is_last_word));
    for error in std::env::var("HFA_FAULTS").unwrap_or("EIO".into()).split(',') {
        for Call { line, name, number, is_last_word } in &calls {
            let run = run(&format!("-e trace={name} -e inject={name}:error={error}:when={number}"));
            let fault = format!("{error} from {line}\nexit {:?}: {}", run.code, run.stderr);
            match run.code {
                Some(0) => assert!(!is_last_word, "{fault}"),
                code => {
                    assert!(matches!(code, Some(2..=4)) && run.stderr.contains("hfa: "), "{fault}")
                }
            }
            judge(&run, &fault);
        }
    }
}

/// After a warning, metadata may be missing. Names and content never may.
fn assert_restored(sandbox: &Sandbox, run: &Run, fault: &str) {
    let [original, copy] = ["t", "out/t"].map(|tree| describe_tree(&sandbox.path(tree)));
    assert!(original.keys().eq(copy.keys()), "{fault}");
    for (path, description) in &original {
        assert!(!run.stderr.is_empty() || copy[path] == *description, "{path:?}: {fault}");
        let [original, copy] = ["t", "out/t"].map(|tree| sandbox.path(tree).join(path));
        assert!(!original.is_file() || fs::read(original).ok() == fs::read(copy).ok(), "{fault}");
    }
}

fn remove_restored(sandbox: &Sandbox) {
    let _may_not_exist = fs::remove_dir_all(sandbox.path("out"));
}

/// For a command that writes the tree to `new.hfa`, over an older file of that name.
fn fail_each_call_of_writer(sandbox: &Sandbox, arguments: &str) {
    let known_good = std::cell::RefCell::new(Vec::new());
    let judge = |run: &Run, fault: &str| {
        let written = sandbox.read("new.hfa");
        if written == *known_good.borrow() || (run.code != Some(0) && written == b"older") {
            return;
        }
        remove_restored(sandbox);
        assert_eq!(sandbox.run("hfa extract new.hfa -C out").code, Some(0), "{fault}");
        if run.code == Some(0) {
            assert_restored(sandbox, run, fault);
            known_good.replace(written);
        }
    };
    let prepare = || sandbox.write("new.hfa", "older");
    fail_each_call(sandbox, prepare, &format!("{arguments} -f -o new.hfa"), judge);
}

#[test]
fn pack_says_so_or_loses_nothing() {
    need!("strace");
    fail_each_call_of_writer(&sandbox_with_tree(), "pack t --method store --verify");
}

#[test]
fn import_says_so_or_loses_nothing() {
    need!("strace");
    let sandbox = sandbox_with_tree();
    sandbox.ok("hfa export t.hfa -o t.tar");
    fail_each_call_of_writer(&sandbox, "import t.tar --method store");
}

#[test]
fn repair_says_so_or_loses_nothing() {
    need!("strace");
    let sandbox = sandbox_with_tree();
    sandbox.ok("truncate -s -10 t.hfa");
    fail_each_call_of_writer(&sandbox, "repair t.hfa");
}

#[test]
fn extract_says_so_or_loses_nothing() {
    need!("strace");
    let sandbox = sandbox_with_tree();
    let judge = |run: &Run, fault: &str| match run.code {
        Some(0) => assert_restored(&sandbox, run, fault),
        _ => assert!(fs::read(sandbox.path("out/t/small")).ok().is_none_or(|it| it == b"small")),
    };
    fail_each_call(&sandbox, || remove_restored(&sandbox), "extract t.hfa -C out", judge);
}

#[test]
fn a_disk_that_has_turned_read_only_fails_the_sync() {
    need!("strace");
    let sandbox = Sandbox::with_archive();
    let strace = "strace -o trace -e inject=fsync:error=EROFS";
    sandbox.run(&format!("{strace} hfa pack t -o new.hfa")).exits(2).says("Read-only");
    sandbox.ok(&format!("test ! -e new.hfa; {strace} hfa pack t -o - | hfa verify -"));
}
