//! Being stopped halfway. A pipe that is fed only in part holds each command there.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{MIB, Sandbox, noise};

const ENDINGS: [Signal; 5] = [Signal::INT, Signal::TERM, Signal::QUIT, Signal::USR1, Signal::KILL];

fn feed(sandbox: &Sandbox, command: &str, input: &[u8]) -> Child {
    // The tests may run in the background, where a shell ignores Ctrl-C.
    let mut child = sandbox.spawn(&format!("env --default-signal {command}"));
    child.stdin.as_mut().unwrap().write_all(input).unwrap();
    child
}

/// The pipe closes right after the signal, as it does when Ctrl-C reaches a whole pipeline.
/// Returns the signal that the command died of.
fn stop(mut child: Child, signal: Signal) -> Option<i32> {
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait().unwrap().signal()
}

#[test]
fn a_stopped_pack_leaves_the_older_archive_and_nothing_else() {
    let (sandbox, input) = (Sandbox::with_archive(), noise(1, 4 * MIB));
    let old = sandbox.read("t.hfa");
    for signal in ENDINGS {
        for output in ["t.hfa", "new.hfa"] {
            let child =
                feed(&sandbox, &format!("hfa pack - --method store -f -o {output}"), &input);
            assert_eq!(stop(child, signal), Some(signal.as_raw()));
            assert_eq!(sandbox.words("ls -A"), "t t.hfa");
            assert!(sandbox.read("t.hfa") == old);
        }
    }
}

#[test]
fn a_stopped_extraction_leaves_no_half_of_a_file() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a", "whole");
    sandbox.write("t/large", noise(2, 10 * MIB));
    sandbox.ok("hfa pack t --method store; mkdir -p old/t; echo mine > old/t/large");
    let start = &sandbox.read("t.hfa")[..6 * MIB];
    for signal in ENDINGS {
        for folder in ["old", "new"] {
            let child =
                feed(&sandbox, &format!("hfa extract - -j 1 --overwrite -C {folder}"), start);
            assert_eq!(stop(child, signal), Some(signal.as_raw()));
        }
        assert_eq!(
            sandbox.words("ls -A new/t; ls -A old/t; cat old/t/large new/t/a"),
            "a a large mine whole"
        );
    }
}

#[test]
fn a_pack_that_waits_on_a_full_pipe_can_be_stopped() {
    let sandbox = Sandbox::new();
    sandbox.write("large", noise(3, 4 * MIB));
    let mut child = sandbox.spawn("hfa pack large -o - --method store");
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0; 100]).unwrap();
    assert_eq!(stop(child, Signal::TERM), Some(15));
}

#[test]
fn a_hangup_is_ignored_under_nohup() {
    let (sandbox, input) = (Sandbox::new(), noise(4, 2 * MIB));
    assert_eq!(stop(feed(&sandbox, "nohup hfa pack -", &input), Signal::HUP), None);
    assert!(sandbox.path("stdin.hfa").exists());
}

#[test]
fn a_blocked_signal_still_stops_it_and_an_ignored_one_does_not() {
    let (sandbox, input) = (Sandbox::new(), noise(5, 2 * MIB));
    let stopped = |setting: &str| {
        stop(feed(&sandbox, &format!("env --{setting} hfa pack -"), &input), Signal::INT)
    };
    assert_eq!((stopped("block-signal"), &*sandbox.words("ls -A")), (Some(2), ""));
    assert_eq!((stopped("ignore-signal=INT"), &*sandbox.words("ls -A")), (None, "stdin.hfa"));
}
