//! `hfa completions` and `hfa man`, both made from the command-line definitions.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::CommandFactory;

use crate::exit::{Code, Failure, Outcome};
use crate::{Cli, streams};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:
  hfa completions bash > ~/.local/share/bash-completion/completions/hfa")]
pub struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

/// Write the man pages into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:
  hfa man ~/.local/share/man/man1")]
pub struct Man {
    /// The folder, which is made if need be
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

pub fn completions(args: &Completions) -> Outcome {
    // The generator panics if a write fails, so it gets a writer that cannot.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "hfa", &mut script);
    match io::stdout().write_all(&script).and_then(|()| io::stdout().flush()) {
        Ok(()) => Ok(Code::Done),
        Err(cause) => Failure::stdout(cause).unless_reader_left(Code::Done),
    }
}

pub fn man(args: &Man) -> Outcome {
    std::fs::create_dir_all(&args.directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.directory))
        .map(|()| Code::Done)
        .map_err(|cause| Failure::io(&cause, "write", &streams::shown(&args.directory)))
}
