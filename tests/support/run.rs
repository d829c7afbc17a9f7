//! A command that has ended, and ways to judge what it did.

use std::process::Output;

use serde_json::Value;

#[derive(Debug)]
pub struct Run {
    /// What was run, for messages.
    pub line: String,
    /// None after a signal, which is how a cap on memory or time ends a process.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Run {
    pub fn new(line: &str, output: Output) -> Self {
        let stderr = String::from_utf8_lossy(&output.stderr).into();
        Self { line: line.into(), code: output.status.code(), stdout: output.stdout, stderr }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{:.4000}", self.line, self.stderr);
        self
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{}\nlacks {text:?} in:\n{}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub fn silently(self) -> Self {
        assert_eq!(self.stderr, "", "{}", self.line);
        self
    }

    /// Asserts that standard output is exactly `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert_eq!(self.text(), text, "{}\n{}", self.line, self.stderr);
        self
    }

    /// Standard output, with a replacement for whatever is not UTF-8.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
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

/// One object for each line.
#[track_caller]
pub fn objects(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}
