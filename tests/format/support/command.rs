//! Runs the `hfa` binary in a scratch folder.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{fs, thread};

use serde_json::Value;
use tempfile::TempDir;

pub const METHODS: [&str; 3] = ["store", "huffman", "lz"];
pub const SOURCES: [Source; 2] = [Source::File, Source::Pipe];

/// Where a reading command gets its archive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    File,
    Pipe,
}

pub struct Scratch {
    folder: TempDir,
    capped: bool,
}

pub struct Run {
    pub line: String,
    /// None after a signal, which is how a cap on memory or time ends a process.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Scratch { folder: TempDir::new().unwrap(), capped: false }
    }

    /// Each command gets two threads, 512 MiB of address space and 10 s of processor time.
    pub fn capped() -> Self {
        Scratch { capped: true, ..Scratch::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).expect(name)
    }

    pub fn clear(&self, folder: &str) {
        if self.path(folder).exists() {
            fs::remove_dir_all(self.path(folder)).unwrap();
        }
    }

    /// `line` is the arguments, with spaces between them.
    pub fn command(&self, line: &str) -> Command {
        let hfa = env!("CARGO_BIN_EXE_hfa");
        let mut command = Command::new(if self.capped { "sh" } else { hfa });
        if self.capped {
            command.args([
                "-c",
                r#"ulimit -v 524288 && ulimit -t 10 && exec "$@" -j 2"#,
                "sh",
                hfa,
            ]);
        }
        command.args(line.split_whitespace()).current_dir(self.folder.path());
        command.env_remove("SOURCE_DATE_EPOCH");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn hfa(&self, line: &str) -> Run {
        self.hfa_with_input(line, &[])
    }

    pub fn hfa_with_input(&self, line: &str, input: &[u8]) -> Run {
        let mut child = self.command(line).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            // A command that refuses its input need not read all of it.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Run {
            line: line.into(),
            code: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    /// Runs `line` with `archive` as the first argument after the command's name.
    pub fn on(&self, source: Source, archive: &[u8], line: &str) -> Run {
        let (name, rest) = line.split_once(' ').unwrap_or((line, ""));
        match source {
            Source::Pipe => self.hfa_with_input(&format!("{name} - {rest}"), archive),
            Source::File => {
                self.write("input.hfa", archive);
                self.hfa(&format!("{name} input.hfa {rest}"))
            }
        }
    }

    pub fn pack(&self, arguments: &str) -> Vec<u8> {
        self.hfa(&format!("pack -o - {arguments}")).exits(0).stdout
    }

    /// Extracts into the folder `out`, which is emptied first.
    pub fn extract(&self, source: Source, archive: &[u8], options: &str) -> Run {
        self.clear("out");
        self.on(source, archive, &format!("extract -C out {options}"))
    }

    /// Verifies many archives in one process, from files or from named pipes.
    pub fn verify_all(&self, source: Source, archives: &[Vec<u8>]) -> Run {
        self.clear("many");
        fs::create_dir(self.path("many")).unwrap();
        let names: Vec<_> = (0..archives.len()).map(|number| format!("many/{number}")).collect();
        let paths: Vec<_> = names.iter().map(|name| self.path(name)).collect();
        if source == Source::Pipe {
            assert!(Command::new("mkfifo").args(&paths).status().unwrap().success());
        }
        let inputs: Vec<_> = paths.into_iter().zip(archives.to_vec()).collect();
        let feed = move || inputs.iter().for_each(|(path, bytes)| drop(fs::write(path, bytes)));
        match source {
            Source::File => feed(),
            // Not joined: it would wait for ever on a pipe that a crashed hfa never opens.
            Source::Pipe => drop(thread::spawn(feed)),
        }
        let run = self.hfa(&format!("verify --json {}", names.join(" ")));
        Run { line: format!("verify, {} times from a {source:?}", names.len()), ..run }
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "hfa {}\n{:.2000}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "hfa {}: no {text:?} in\n{}", self.line, self.stderr);
        self
    }

    pub fn lines(&self) -> Vec<&str> {
        std::str::from_utf8(&self.stdout).unwrap().lines().collect()
    }

    pub fn json(&self) -> Vec<Value> {
        self.lines().iter().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The closing object for each archive of `verify --json`.
    pub fn verdicts(&self) -> Vec<Value> {
        self.json().into_iter().filter(|object| object.get("ok").is_some()).collect()
    }
}
