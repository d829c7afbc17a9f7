//! The object that `--json` prints for a run that could not go on.
//!
//! The command line may be the very thing that failed, so this reads it as far as it can be read.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use clap::error::ContextKind;
use hfa::os::bytes_of;
use hfa::os::standard::{stderr, stdout};
use serde_json::json;

use crate::exit::Failure;
use crate::{Cli, json, streams};

/// Prints `failure` if the command line has `--json`.
pub fn print(failure: &Failure) {
    let words = Vec::from_iter(std::env::args_os().skip(1).take_while(|word| word != "--"));
    if !words.iter().any(|word| word == "--json") {
        return;
    }
    let matches = Cli::command().ignore_errors(true).try_get_matches().ok();
    let command = matches.as_ref().and_then(|matches| matches.subcommand());
    // Not every command has each argument.
    let argument = |id| Some(Path::new(command?.1.try_get_raw(id).ok()??.next()?));
    let input = argument("archive").or(argument("folder")).map(streams::input_name);
    let archive = input.or(argument("output").map(streams::output_name));
    let mut object = json!({"archive": archive, "ok": false, "error": failure.message});
    if let Some(path) = &failure.path {
        json::set_name(&mut object, "path", path);
    }
    if let Some(hint) = &failure.hint {
        object["hint"] = hint.as_str().into();
    }
    let is_stdout_for_data = command.is_some_and(|(name, _)| matches!(name, "cat" | "completions"))
        || argument("output").map_or_else(|| names_stdout(&words), streams::is_stdout);
    let line = format!("{}\n", json::line(&object));
    if is_stdout_for_data || stdout().write_all(line.as_bytes()).is_err() {
        let _nowhere_to_complain = stderr().write_all(line.as_bytes());
    }
}

/// Prints the failure of a command line that clap has refused, if it has `--json`.
pub fn print_usage(error: &clap::Error) {
    // If `--json` is in conflict with another flag, it is not known which output is wanted.
    let mut flags = [ContextKind::InvalidArg, ContextKind::PriorArg].into_iter();
    if flags.any(|kind| error.get(kind).is_some_and(|flag| flag.to_string() == "--json")) {
        return;
    }
    let text = error.to_string();
    let lines = text.lines().take_while(|line| !line.is_empty()).map(str::trim);
    let message = Vec::from_iter(lines).join(" ");
    print(&Failure::new(message.strip_prefix("error: ").unwrap_or(&message)));
}

/// Whether `-o -` is among `words`, which clap may have stopped short of.
fn names_stdout(words: &[OsString]) -> bool {
    let is_output_flag = |word: &[u8]| {
        word == b"--output" || (matches!(word, [b'-', .., b'o']) && !word.starts_with(b"--"))
    };
    words.iter().any(|word| word == "-o-" || word == "--output=-")
        || words.windows(2).any(|pair| is_output_flag(bytes_of(&pair[0])) && pair[1] == "-")
}
