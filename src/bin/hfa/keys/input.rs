//! Where secrets come from: files, and the terminal.

use std::io::{self, IsTerminal, Read};
use std::path::Path;

use hfa::internals::{holds_secret_key, key_text};
use hfa::os::bytes_of;
use hfa::{PassphraseFile, Prompt};
use zeroize::Zeroizing;

use super::failure_in;
use crate::console::without_progress;
use crate::exit::{Failure, Outcome};
use crate::message::{Label, print_message};
use crate::streams;

/// The most bytes read from a file of keys. It keeps a wrong path from being read for ever.
const LONGEST_FILE: usize = 1 << 20;

/// Refuses a command line with a secret key in it, before any message can repeat that.
pub fn check_arguments() -> Outcome<()> {
    match std::env::args_os().position(|word| holds_secret_key(bytes_of(&word))) {
        None => Ok(()),
        Some(number) => {
            let message = format!(
                "argument {number}: this is a secret key, which is never taken from the command line"
            );
            Err(Failure::new(message)
                .hint("-i and --sign take the name of its file; -r takes the public key"))
        }
    }
}

pub fn read(path: &Path) -> Outcome<Zeroizing<Vec<u8>>> {
    // Lines that name no file are most likely a key that has lost its start.
    let is_text = bytes_of(path).trim_ascii().contains(&b'\n') && !path.exists();
    if is_text || holds_secret_key(bytes_of(path)) {
        return Err(Failure::new("holds a secret key, and must hold the name of its file"));
    }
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
    key_text(&read(path)?).map_err(failure_in(path))
}

/// A file that `--passphrase-file` or `--new-passphrase-file` names.
#[derive(Clone)]
pub struct GivenPassphrase {
    pub name: String,
    pub file: PassphraseFile,
}

pub fn read_passphrase(path: &Path) -> Outcome<GivenPassphrase> {
    let file = PassphraseFile::parse(&read(path)?).map_err(failure_in(path))?;
    Ok(GivenPassphrase { name: streams::input_name(path), file })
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
            without_progress(|| rpassword::prompt_password(format!("{question}: ")).ok())
        } else {
            None
        };
        hfa::os::signals::yield_to_signal();
        answer.filter(|answer| !answer.is_empty())
    }

    fn show(&self, message: &str) {
        without_progress(|| print_message(Label::Hint, message));
    }
}
