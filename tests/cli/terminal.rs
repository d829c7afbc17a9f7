//! What a person at an 80-column terminal sees.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{MIB, Sandbox, noise};

const ERASE_LINE: &str = "\x1b[2K";

struct Terminal {
    screen: File,
    child: Child,
    shown: Vec<u8>,
}

impl Terminal {
    /// Standard input is a pipe, and the other two streams are the terminal.
    fn start(sandbox: &Sandbox, script: &str) -> Self {
        let (screen, device) = open_pseudo_terminal();
        let mut command = sandbox.command(&format!("stty cols 80 rows 24 <&2; {script}"));
        command.stdin(Stdio::piped()).stdout(device.try_clone().unwrap()).stderr(device);
        Self { screen, child: command.spawn().unwrap(), shown: Vec::new() }
    }

    fn wait_for(&mut self, text: &str) {
        let mut buffer = [0; 4096];
        while !String::from_utf8_lossy(&self.shown).contains(text) {
            let count = self.screen.read(&mut buffer).expect(text);
            self.shown.extend(&buffer[..count]);
        }
    }

    #[track_caller]
    fn finish(mut self, code: i32) -> String {
        let _fails_at_the_hangup = self.screen.read_to_end(&mut self.shown);
        let shown = String::from_utf8(self.shown).unwrap();
        let status = self.child.wait().unwrap();
        assert_eq!(status.code().or(status.signal().map(|it| 128 + it)), Some(code), "{shown}");
        shown
    }
}

#[allow(unsafe_code)]
fn open_pseudo_terminal() -> (File, File) {
    let screen = File::options().read(true).write(true).open("/dev/ptmx").unwrap();
    let flags = libc::O_RDWR | libc::O_NOCTTY | libc::O_CLOEXEC;
    // SAFETY: `screen` is open, and the descriptor that the request returns is ours alone.
    let device = unsafe {
        assert_eq!(libc::unlockpt(screen.as_raw_fd()), 0);
        let device = libc::ioctl(screen.as_raw_fd(), libc::TIOCGPTPEER, flags);
        assert!(device >= 0);
        File::from_raw_fd(device)
    };
    (screen, device)
}

/// What stays on the screen once the bar is gone.
fn lasting(shown: &str) -> &str {
    shown.rsplit(ERASE_LINE).next().unwrap()
}

#[test]
fn each_command_ends_with_one_line() {
    let sandbox = Sandbox::with_archive();
    for (command, start) in [
        ("pack t -f", "t.hfa: packed 6 entries, 17 B to "),
        ("extract t.hfa -C out", "t.hfa: restored 6 entries"),
        ("verify t.hfa", "t.hfa: sound, 6 entries"),
        ("diff t.hfa", "t.hfa: compared 6 entries"),
    ] {
        let shown = Terminal::start(&sandbox, &format!("hfa {command} > data")).finish(0);
        assert!(
            lasting(&shown).starts_with(start) && shown.matches('\n').count() == 1,
            "{shown:?}"
        );
        assert_eq!(sandbox.read("data"), b"");
        assert_eq!(
            Terminal::start(&sandbox, &format!("rm -rf out; hfa {command} -q")).finish(0),
            ""
        );
    }
}

#[test]
fn the_bar_shows_bytes_rate_and_time_left_and_leaves_on_a_signal() {
    let sandbox = Sandbox::new();
    sandbox.write("large", noise(1, 8 * MIB));
    let script =
        "mkfifo stuck; exec env --default-signal hfa pack large --method store -o - 1<> stuck";
    let mut terminal = Terminal::start(&sandbox, script);
    ["of 8.00 MiB", "/s", "left"].into_iter().for_each(|text| terminal.wait_for(text));
    kill_process(Pid::from_child(&terminal.child), Signal::INT).unwrap();
    assert_eq!(lasting(&terminal.finish(130)), "");
}

#[test]
fn no_bar_tears_the_differences_that_another_program_shows() {
    let sandbox = Sandbox::with_archive();
    let shown = Terminal::start(&sandbox, "touch t/new; hfa diff t.hfa | grep new").finish(1);
    assert!(shown.contains("new: t/new") && !shown.contains(ERASE_LINE), "{shown:?}");
}

#[test]
fn a_stream_shows_bytes_and_rate() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox, "exec hfa pack - --method store -j 1");
    terminal.child.stdin.as_mut().unwrap().write_all(&noise(2, 3 * MIB / 2)).unwrap();
    terminal.wait_for("1.00 MiB at ");
    drop(terminal.child.stdin.take());
    assert!(terminal.finish(0).contains("packed 1 entry, 1.50 MiB"));
}

#[test]
fn colour_is_for_terminals_without_no_color() {
    let sandbox = Sandbox::with_archive();
    for command in ["hfa list gone", "hfa list --nonsense"] {
        assert!(Terminal::start(&sandbox, command).finish(2).contains("\x1b["));
        assert!(
            !Terminal::start(&sandbox, &format!("NO_COLOR=1 {command}")).finish(2).contains('\x1b')
        );
        assert!(!sandbox.run(command).stderr.contains('\x1b'));
    }
}

#[test]
fn archives_neither_go_to_a_terminal_nor_are_awaited_from_one() {
    let sandbox = Sandbox::with_archive();
    for command in [
        "pack t -o -",
        "pack t -f -o /dev/stdout",
        "pack t -o /dev/stderr",
        "list - <&2",
        "pack - <&2",
    ] {
        let shown = Terminal::start(&sandbox, &format!("NO_COLOR=1 hfa {command}")).finish(2);
        assert!(shown.starts_with("hfa: error: ") && shown.contains("is a terminal"), "{shown}");
    }
}

#[test]
fn a_long_listing_fits_the_terminal() {
    let sandbox = Sandbox::new();
    let (usual, long) = ("etc/ssh/sshd_config", format!("etc/{}", "long".repeat(15)));
    sandbox.write(usual, noise(3, 3 * MIB / 2));
    sandbox.ok(&format!("touch {long}; touch -d 2001-02-03 {usual}; hfa pack etc"));
    let shown = Terminal::start(&sandbox, "hfa list -l etc.hfa").finish(0);
    assert!(shown.lines().all(|line| line.len() <= 80), "{shown}");
    let crc = crc32fast::hash(&sandbox.read(usual));
    assert!(shown.contains(&format!(" 1.5M 1.5M {crc:08x} Feb  3  2001")), "{shown}");
    assert!(shown.contains(usual) && shown.contains(&format!("\n  {long}\r")), "{shown}");
    let wide = Terminal::start(&sandbox, "stty cols 132 <&2; hfa list -l etc.hfa").finish(0);
    assert_eq!(wide.replace('\r', ""), sandbox.ok("hfa list -l etc.hfa"));
}
