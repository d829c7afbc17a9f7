//! One labelled line on standard error.

use std::fmt::Display;
use std::io::Write;

use clap::builder::styling::AnsiColor;

#[derive(Clone, Copy)]
pub enum Label {
    Error,
    Warning,
    Hint,
}

/// Colours only on a terminal, and not under `NO_COLOR`.
pub fn print_message(label: Label, message: impl Display) {
    let (word, color) = match label {
        Label::Error => ("error", AnsiColor::Red),
        Label::Warning => ("warning", AnsiColor::Yellow),
        Label::Hint => ("hint", AnsiColor::Cyan),
    };
    let style = color.on_default().bold();
    let line = format!("hfa: {style}{word}:{style:#} {message}\n");
    let _nowhere_to_complain = anstream::stderr().write_all(line.as_bytes());
}
