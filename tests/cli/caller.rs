//! Whatever state the caller leaves the process in.

use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;

use rustix::fs::{OFlags, fcntl_setfl};

use crate::support::tools::{need, need_root};
use crate::support::{MIB, Run, Sandbox, noise, prose, set_acl};

#[test]
fn a_closed_stream_fails_every_command_that_has_a_use_for_it() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa export t.hfa -o t.tar");
    for arguments in [
        "pack t -o -",
        "pack t -o /dev/stdout",
        "pack t -n",
        "pack t -f --json",
        "list t.hfa",
        "cat t.hfa t/a",
        "info t.hfa",
        "verify t.hfa --json",
        "diff t.hfa -C t",
        "codes t/a",
        "export t.hfa -o -",
        "import t.tar -o -",
        "repair t.hfa -o -",
        "completions bash",
    ] {
        sandbox.run(&format!("hfa {arguments} >&-")).exits(2).says("cannot write");
    }
    for arguments in ["-", "-T -", "-T /dev/stdin"] {
        sandbox.run(&format!("hfa pack {arguments} -o x.hfa <&-")).exits(2).says("cannot read");
    }
    sandbox.ok("test ! -e x.hfa; hfa pack t -fv <&- >&- 2>&-; hfa verify t.hfa >&-");
}

/// Runs `hfa` between non-blocking pipes, which a slow neighbour fills and drains in small steps.
fn run_non_blocking(sandbox: &Sandbox, arguments: &str, input: &[u8]) -> Vec<u8> {
    let ((stdin, mut feed), (mut drain, stdout)) =
        (std::io::pipe().unwrap(), std::io::pipe().unwrap());
    fcntl_setfl(&stdin, OFlags::NONBLOCK).and(fcntl_setfl(&stdout, OFlags::NONBLOCK)).unwrap();
    let script = format!("exec hfa {arguments} 2>&1");
    let child = sandbox.command(&script).stdin(stdin).stdout(stdout).spawn().unwrap();
    let mut output = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(move || input.chunks(100).try_for_each(|chunk| feed.write_all(chunk)));
        while drain.by_ref().take(100).read_to_end(&mut output).unwrap() > 0 {}
    });
    Run::new(&script, child.wait_with_output().unwrap()).exits(0);
    output
}

#[test]
fn non_blocking_pipes_are_waited_on() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 3 * MIB));
    let archive = run_non_blocking(&sandbox, "pack - -o - --method store", &content);
    let tar = run_non_blocking(&sandbox, "export - -o -", &archive);
    let archive = run_non_blocking(&sandbox, "import - -o - --method store", &tar);
    assert!(run_non_blocking(&sandbox, "cat - stdin", &archive) == content);

    sandbox.ok("mkdir t; cd t; seq -f %0200g 1500 | xargs touch");
    for arguments in ["pack t -n", "pack t -v", "verify t.hfa -v --json"] {
        let output = String::from_utf8(run_non_blocking(&sandbox, arguments, b"")).unwrap();
        assert_eq!(output.matches("t/000").count(), 1500);
    }
}

#[test]
fn an_import_learns_its_decompressors_fate_even_if_children_are_ignored() {
    need!("gzip");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa export t.hfa -o - | gzip | env --ignore-signal=CHLD hfa import - -o x.hfa");
}

#[test]
fn access_times_stay_as_they_are() {
    let sandbox = Sandbox::new();
    sandbox.write("t/sub/large", noise(2, 2 * MIB));
    sandbox.ok("echo x > t/small; echo x > t/one; ln t/one t/two; echo '*.o' > t/.gitignore");
    let names = ["t", "t/sub", "t/sub/large", "t/small", "t/one", "t/.gitignore"];
    sandbox.ok(&format!("touch -ad @1000 {}", names.join(" ")));
    sandbox.ok("hfa pack t --method store --gitignore; hfa diff t.hfa");
    assert_eq!(names.map(|name| sandbox.stat(name).atime()), [1000; 6]);
}

#[test]
fn without_proc_attributes_are_still_read_and_written() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; mkfifo t/fifo; echo x > t/file");
    set_acl(&sandbox.path("t/fifo"), "access");
    let script = "mount -t tmpfs none /proc; umask 777; hfa pack t --verify; umask 22
                  chmod 600 t.hfa; hfa extract t.hfa -C out";
    need_root!();
    if let Some(run) = sandbox.run_with_mounts(script) {
        run.exits(0).silently();
        sandbox.assert_same_tree("t", "out/t");
    }
}

#[test]
fn an_archive_keeps_its_rights_under_any_umask_and_with_one_capability() {
    let sandbox = Sandbox::unprivileged();
    sandbox
        .ok("echo x > f; umask 777; hfa pack f --verify; chmod 640 f.hfa; hfa pack f -f --verify");
    assert_eq!(sandbox.ok("hfa verify f.hfa; stat -c %a f.hfa"), "640\n");
    need!("setpriv");
    need_root!();
    let script = "chown 4001:4002 t.hfa; chmod 640 t.hfa
                  setpriv --bounding-set -all,+chown --inh-caps -all hfa pack t -f --verify
                  stat -c '%u %g %a' t.hfa";
    assert_eq!(Sandbox::with_archive().ok(script), "4001 4002 640\n");
}

#[test]
fn a_memory_limit_lowers_the_threads_and_changes_no_byte() {
    need!("strace");
    let sandbox = Sandbox::new();
    sandbox.write("f", prose(3, 12 * MIB));
    let threads = |command: &str| -> usize {
        let script = format!("strace -o trace -e trace=clone,clone3 hfa {command} -qj 64");
        sandbox.ok(&format!("{script}; grep -c ^clone trace")).trim().parse().unwrap()
    };
    // The one that is left waits for signals.
    assert_eq!(threads("pack f -l 1 -o small.hfa --max-memory 40M"), 1);
    assert_eq!(threads("verify small.hfa --max-memory 40M"), 1);
    assert!(threads("pack f -l 1 -o large.hfa --max-memory 1G") > 1);
    sandbox.ok("ulimit -v 200000; hfa pack f -l 1 -j 64; cmp f.hfa small.hfa; cmp f.hfa large.hfa");
    sandbox.run("hfa verify f.hfa --max-memory 1M").exits(0).says("over --max-memory");
}

#[test]
fn too_little_memory_for_one_thread_is_a_failure_and_no_abort() {
    let sandbox = Sandbox::new();
    sandbox.write("f", prose(4, 12 * MIB));
    sandbox.run("ulimit -d 30000; hfa pack f -l 9").exits(2).says("out of memory");
    assert_eq!(sandbox.words("ls -A"), "f");
}
