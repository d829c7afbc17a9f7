//! Runs `hfa` without a shell, on archives that a test holds in memory.

use std::io::Write;
use std::process::{Command, Stdio};
use std::{fs, thread};

use super::{Run, Sandbox};

pub const METHODS: [&str; 3] = ["store", "huffman", "lz"];
pub const SOURCES: [Source; 2] = [Source::File, Source::Pipe];

/// Where a reading command gets its archive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    File,
    Pipe,
}

impl Sandbox {
    /// The command `hfa`, with a pipe for each stream. `line` is its arguments, with spaces between.
    pub fn hfa_command(&self, line: &str) -> Command {
        let hfa = self.programs.join("hfa");
        let mut command = if self.is_capped {
            let mut shell = self.shell("sh");
            shell
                .args(["-c", r#"ulimit -v 524288 && ulimit -t 10 && exec "$@" -j 2"#, "sh"])
                .arg(hfa);
            shell
        } else {
            self.program(hfa)
        };
        command.args(line.split_whitespace());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn hfa(&self, line: &str) -> Run {
        self.hfa_with_input(line, &[])
    }

    pub fn hfa_with_input(&self, line: &str, input: &[u8]) -> Run {
        let mut child = self.hfa_command(line).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            // A command that refuses its input need not read all of it.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Run::new(&format!("hfa {line}"), output)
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
        Run { line: format!("hfa verify, {} times from a {source:?}", names.len()), ..run }
    }
}
