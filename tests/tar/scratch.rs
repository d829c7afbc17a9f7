//! A folder to run shell commands in, with `hfa` on the path.

use std::path::Path;
use std::process::{Command, Output};

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        crate::tools::need_shell();
        Self(tempfile::tempdir().unwrap())
    }

    /// With every kind of entry in `tree`.
    pub fn with_tree() -> Self {
        let scratch = Self::new();
        scratch.python(include_str!("make_tree.py"));
        scratch
    }

    fn run(&self, program: &str, script: &str) -> Output {
        let bin = Path::new(env!("CARGO_BIN_EXE_hfa")).parent().unwrap();
        let path = format!("{}:{}", bin.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(program);
        command.args(["-c", script]).env("PATH", path).env("LC_ALL", "C.UTF-8");
        command.current_dir(&self.0).output().expect(program)
    }

    fn bash(&self, script: &str) -> Output {
        self.run("bash", &format!("set -e -o pipefail; {script}"))
    }

    /// Returns standard output.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        stdout_of(self.bash(script), script)
    }

    #[track_caller]
    pub fn python(&self, script: &str) -> String {
        stdout_of(self.run("python3", script), script)
    }

    #[track_caller]
    pub fn exits(&self, script: &str, code: i32, messages: &[&str]) {
        let output = self.bash(script);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{script}\n{stderr}");
        assert!(messages.iter().all(|message| stderr.contains(message)), "{script}\n{stderr}");
    }

    pub fn write(&self, name: &str, content: &[u8]) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.path().join(name).exists()
    }

    /// Compares all that can be restored of two folders, except the named properties.
    #[track_caller]
    pub fn assert_same(&self, expected: &str, actual: &str, except: &[&str]) {
        let script = include_str!("describe_tree.py");
        let text = self.python(&format!("{script}\ndescribe({expected:?}, {except:?})\nprint()\ndescribe({actual:?}, {except:?})"));
        let (expected_lines, actual_lines) = text.split_once("\n\n").unwrap();
        for (expected_line, actual_line) in expected_lines.lines().zip(actual_lines.lines()) {
            assert_eq!(expected_line, actual_line, "in {actual}");
        }
        assert_eq!(expected_lines.lines().count(), actual_lines.lines().count(), "in {actual}");
    }
}

#[track_caller]
fn stdout_of(output: Output, script: &str) -> String {
    assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
