//! The `hfa` command. It parses and prints; the library does the work.

mod cat;
mod codes;
mod common;
mod console;
mod diff;
mod exit;
mod export;
mod extract;
mod human;
mod import;
mod info;
mod json;
mod list;
mod list_file;
mod manual;
mod message;
mod options;
mod pack;
mod repair;
mod signals;
mod streams;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::common::Common;
use crate::exit::Outcome;

const AFTER_HELP: &str = "\
Example:
  hfa pack photos/ && hfa verify photos.hfa && hfa extract photos.hfa -C /tmp

Exit codes:
  0      everything asked for was done
  1      diff found differences
  2      failed: usage, a missing path, a write error, a limit, a newer format
  3      it finished, but some files were unreadable, changed or not restored
  4      the archive is damaged, cut short, empty or not an hfa archive
  128+N  ended by signal N, after cleaning up";

/// A fast, parallel archiver for backups that checks, salvages and repairs
#[derive(Parser)]
#[command(name = "hfa", version, after_help = AFTER_HELP, args_override_self = true)]
#[command(max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Command {
    Pack(pack::Args),
    List(list::Args),
    Extract(extract::Args),
    #[command(visible_alias = "test")]
    Verify(verify::Args),
    Cat(cat::Args),
    Diff(diff::Args),
    Info(info::Args),
    Repair(repair::Args),
    Import(import::Args),
    Export(export::Args),
    Codes(codes::Args),
    Completions(manual::Completions),
    Man(manual::Man),
}

fn run(Cli { command, common }: Cli) -> Outcome {
    match command {
        Command::Pack(args) => pack::run(&args, common),
        Command::List(args) => list::run(&args, common),
        Command::Extract(args) => extract::run(&args, common),
        Command::Verify(args) => verify::run(&args, common),
        Command::Cat(args) => cat::run(&args, common),
        Command::Diff(args) => diff::run(&args, common),
        Command::Info(args) => info::run(&args, common),
        Command::Repair(args) => repair::run(&args, common),
        Command::Import(args) => import::run(&args, common),
        Command::Export(args) => export::run(&args, common),
        Command::Codes(args) => codes::run(&args, common),
        Command::Completions(args) => manual::completions(&args),
        Command::Man(args) => manual::man(&args),
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    signals::watch();
    let outcome = run(cli);
    signals::yield_to_signal();
    ExitCode::from(outcome.unwrap_or_else(|failure| failure.print()) as u8)
}
