//! One labelled line on standard error.

use std::fmt::Display;
use std::io::Write;

use anstream::{AutoStream, ColorChoice};
use clap::builder::styling::{AnsiColor, Style};

/// The word that a message starts with.
#[derive(Clone, Copy)]
pub enum Label {
    Error,
    Warning,
    Hint,
}

/// Prints a line to standard error. Its label is coloured on a terminal, unless `NO_COLOR` is set.
pub fn print_message(label: Label, message: impl Display) {
    let (word, color) = match label {
        Label::Error => ("error", AnsiColor::Red),
        Label::Warning => ("warning", AnsiColor::Yellow),
        Label::Hint => ("hint", AnsiColor::Cyan),
    };
    let has_colors = AutoStream::choice(&std::io::stderr()) != ColorChoice::Never;
    let style = if has_colors { color.on_default().bold() } else { Style::new() };
    let line = format!("hfa: {style}{word}:{style:#} {message}\n");
    let _nowhere_to_complain = hfa::os::standard::stderr().write_all(line.as_bytes());
}
