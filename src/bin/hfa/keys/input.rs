//! Where secrets come from: files, and the terminal.

use std::io::{self, IsTerminal, Read};
use std::path::Path;

use hfa::Prompt;
use zeroize::Zeroizing;

use crate::exit::{Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

/// The most bytes read from a file of keys. It keeps a wrong path from being read for ever.
const LONGEST_FILE: usize = 1 << 20;

pub fn read(path: &Path) -> Outcome<Zeroizing<Vec<u8>>> {
    let name = streams::input_name(path);
    let mut input = streams::open_input(path)?.take(LONGEST_FILE as u64 + 1);
    let (mut bytes, mut block) = (Zeroizing::new(Vec::new()), Zeroizing::new([0; 4096]));
    loop {
        match input.read(&mut *block) {
            Ok(0) => break,
            // A vector that grew by itself would leave its old bytes behind, unwiped.
            Ok(count) => bytes = Zeroizing::new([&bytes, &block[..count]].concat()),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Failure::io(&cause, "read", &name)),
        }
    }
    if bytes.len() > LONGEST_FILE {
        return Err(Failure::new(format!("{name}: is too large to be a file of keys")));
    }
    Ok(bytes)
}

pub fn read_text(path: &Path) -> Outcome<Zeroizing<String>> {
    let not_text = |_| Failure::new(format!("{}: is not UTF-8 text", streams::input_name(path)));
    Ok(Zeroizing::new(str::from_utf8(&read(path)?).map_err(not_text)?.into()))
}

pub fn read_passphrase(path: &Path) -> Outcome<Zeroizing<String>> {
    match read_text(path)?.trim_start_matches('\u{feff}').lines().next() {
        Some(line) if !line.is_empty() => Ok(Zeroizing::new(line.into())),
        _ => Err(Failure::new(format!("{}: the passphrase is empty", streams::input_name(path)))),
    }
}

/// Asks on the terminal, if the command runs on one.
pub struct Terminal;

impl Terminal {
    /// Whether standard error is a terminal. A controlling terminal is not enough: a script's job
    /// may well have one, and must still never wait for it.
    pub fn is_there() -> bool {
        io::stderr().is_terminal()
    }
}

impl Prompt for Terminal {
    fn passphrase(&self, question: &str) -> Option<String> {
        // Failing to ask is the same to the caller as getting no answer.
        let answer = if Self::is_there() {
            rpassword::prompt_password(format!("{question}: ")).ok()
        } else {
            None
        };
        hfa::os::signals::yield_to_signal();
        answer.filter(|answer| !answer.is_empty())
    }

    fn show(&self, message: &str) {
        print_message(Label::Hint, message);
    }
}
