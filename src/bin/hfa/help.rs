//! The help of `-h`, which fits a screen. It is cut out of the full help, which `--help` prints.

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, Command, CommandFactory};

use crate::Cli;

const SCREEN_COLUMNS: usize = 80;

/// The flags that `-h` shows for each command, in this order.
const MAIN_FLAGS: [(&str, &str); 17] = [
    ("pack", "output force directory exclude level parity base recipients-file passphrase dry-run"),
    ("list", "long exclude at identity passphrase-file json"),
    ("extract", "directory overwrite skip-existing sync delete exclude at identity dry-run"),
    ("verify", "max-age part identity passphrase-file signer json"),
    ("cat", "range at identity passphrase-file"),
    ("diff", "directory against exclude at identity json"),
    ("info", "at identity passphrase-file json"),
    ("backup", "output keep exclude command as level parity recipients-file full dry-run"),
    ("prune", "keep dry-run json"),
    ("log", "identity passphrase-file json"),
    ("repair", "output force identity passphrase-file"),
    ("repack", "output level parity exclude identity recipients-file"),
    ("import", "output force level parity recipients-file passphrase"),
    ("export", "output force exclude at identity passphrase-file"),
    ("mount", "no-same-owner allow-other identity passphrase-file"),
    ("keygen", "output"),
    ("codes", "tree dot radix json"),
];

/// Returns the short help in place of the full one if `-h` asked for it, or if no command was given.
pub fn shorten_if_asked(error: clap::Error) -> clap::Error {
    let is_help = |error: &clap::Error| {
        matches!(
            error.kind(),
            ErrorKind::DisplayHelp | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        )
    };
    if !is_help(&error) {
        return error;
    }
    // To this parser, `--help` and the command `help` are unknown words.
    short_cli().try_get_matches().err().filter(is_help).unwrap_or(error)
}

fn short_cli() -> Command {
    let help = Arg::new("help").short('h').action(ArgAction::Help).global(true).hide(true);
    let mut cli = Cli::command()
        .disable_help_flag(true)
        .disable_help_subcommand(true)
        .max_term_width(SCREEN_COLUMNS)
        .arg(help)
        .help_template("{about}\n{usage-heading} {usage}\n\n{subcommands}{after-help}")
        .after_help("`hfa COMMAND -h` explains a command. `hfa --help` adds flags and exit codes.");
    // That gives each command the common flags.
    cli.build();
    cli.mut_subcommands(shorten)
}

fn shorten(command: Command) -> Command {
    let name = command.get_name().to_owned();
    let flags = MAIN_FLAGS.iter().find(|(owner, _)| *owner == name).map_or("", |(_, flags)| flags);
    let closing = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let closing = format!("{}\n\n`hfa {name} --help` has all the flags.", two_examples(&closing));
    command.after_help(closing).mut_args(|arg| {
        let rank = flags.split(' ').position(|flag| Some(flag) == arg.get_long());
        match rank {
            _ if arg.is_positional() => first_clause(arg).help_heading(None),
            Some(rank) => first_clause(arg).help_heading(None).display_order(rank),
            None => arg.hide(true),
        }
    })
}

/// Cuts the text of an argument at its first semicolon, so that it takes one line.
fn first_clause(arg: Arg) -> Arg {
    let text = arg.get_help().map(ToString::to_string).unwrap_or_default();
    arg.help(text.split("; ").next().unwrap_or_default().to_owned())
}

/// Returns the closing part of a help without any examples after the second.
fn two_examples(closing: &str) -> String {
    match closing.split_once("Examples:\n") {
        Some((notes, examples)) => {
            format!("{notes}Examples:\n{}", Vec::from_iter(examples.lines().take(2)).join("\n"))
        }
        None => closing.into(),
    }
}
