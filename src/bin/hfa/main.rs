//! The `hfa` command. It parses and prints; the library does the work.

mod backup;
mod cat;
mod codes;
mod columns;
mod common;
mod console;
mod diff;
mod exit;
mod export;
mod extract;
mod fold;
mod habits;
mod help;
mod history;
mod human;
mod import;
mod info;
mod input;
mod json;
mod json_failure;
mod keygen;
mod keys;
mod list;
mod list_file;
mod logger;
mod manual;
mod memory;
mod message;
#[cfg_attr(not(all(feature = "mount", target_os = "linux")), path = "no_mount.rs")]
mod mount;
mod options;
mod pack;
mod prune;
mod repack;
mod repair;
mod streams;
mod totals;
mod verify;
mod verify_folder;
mod when;
mod writing;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use hfa::os::{self, signals, standard};

use crate::common::Common;
use crate::exit::{Failure, Outcome};

/// Makes the system call `plug_closed_streams` before Rust's runtime starts.
#[cfg(unix)]
#[used]
#[allow(unsafe_code)]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = standard::plug_closed_streams;

const EXAMPLE: &str = "\
Example:
  hfa pack photos/ && hfa verify photos.hfa && hfa extract photos.hfa -C /tmp";

const URLS: &str = "Archives and folders of backups may be s3:// or sftp:// URLs, and archives can \
                    also be read from http:// and https://. S3 takes the usual AWS variables and \
                    files, and SFTP runs your own ssh.";

fn after_help() -> String {
    let codes = exit::MEANINGS.map(|(code, meaning)| format!("\n  {code:6} {meaning}"));
    format!("{EXAMPLE}\n\n{URLS}\n\nExit codes:{}", codes.concat())
}

/// A fast, parallel archiver for backups that checks, salvages and repairs
#[derive(Parser)]
#[command(name = "hfa", version, after_help = after_help(), args_override_self = true)]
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
    #[command(visible_alias = "ls")]
    List(list::Args),
    #[command(visible_alias = "restore")]
    Extract(extract::Args),
    #[command(visible_aliases = ["test", "check"])]
    Verify(verify::Args),
    Cat(cat::Args),
    Diff(diff::Args),
    Info(info::Args),
    Backup(backup::Args),
    Prune(prune::Args),
    Log(history::Args),
    Repair(repair::Args),
    Repack(repack::Args),
    Import(import::Args),
    Export(export::Args),
    Mount(mount::Args),
    Keygen(keygen::Args),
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
        Command::Backup(args) => backup::run(&args, common),
        Command::Log(args) => history::run(&args, common),
        Command::Prune(args) => prune::run(&args, common),
        Command::Repair(args) => repair::run(&args, common),
        Command::Repack(args) => repack::run(&args, common),
        Command::Import(args) => import::run(&args, common),
        Command::Export(args) => export::run(&args, common),
        Command::Mount(args) => mount::run(&args, common),
        Command::Keygen(args) => keygen::run(&args, common),
        Command::Codes(args) => codes::run(&args, common),
        Command::Completions(args) => manual::completions(&args),
        Command::Man(args) => manual::man(&args),
    }
}

fn main() -> ExitCode {
    if let Err(failure) = keys::check_arguments() {
        return ExitCode::from(failure.print() as u8);
    }
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => {
            if error.use_stderr()
                && let Some(failure) = habits::explain()
            {
                json_failure::print(&failure);
                return ExitCode::from(failure.print() as u8);
            }
            if error.use_stderr() {
                json_failure::print_usage(&error);
            }
            help::shorten_if_asked(error).exit()
        }
    };
    let max_memory = cli.common.max_memory.filter(|_| !cli.common.quiet);
    os::share_one_heap_if_limited();
    os::keep_to_built_in_name_services();
    signals::watch(console::clear_progress);
    logger::start();
    let outcome =
        run(cli).and_then(|code| standard::settle_stdout().map(|()| code).map_err(Failure::stdout));
    signals::yield_to_signal();
    if let Some(limit) = max_memory {
        memory::warn_if_over(limit);
    }
    let outcome = outcome.inspect_err(json_failure::print);
    ExitCode::from(outcome.unwrap_or_else(|failure| failure.print()) as u8)
}
