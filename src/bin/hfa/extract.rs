//! `hfa extract`.

use std::ffi::OsString;
use std::path::PathBuf;

use hfa::{ErrorKind, Existing, Extract};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::options::Excludes;
use crate::{human, streams};

/// Restore the entries of an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa extract backup.hfa -C restored/
  hfa extract backup.hfa etc/ssh --strip-components 1 --overwrite")]
pub struct Args {
    /// The archive; - is standard input
    archive: PathBuf,
    /// Only these entries and what is beneath them; a name or else a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Restore into this folder, which is made if need be
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Replace files that are already there
    #[arg(long, conflicts_with = "skip_existing")]
    overwrite: bool,
    /// Keep files that are already there, and say nothing
    #[arg(long)]
    skip_existing: bool,
    /// Drop this many leading components from each name
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    #[command(flatten)]
    excludes: Excludes,
    /// Restore owners by number, not by name
    #[arg(long)]
    numeric_owner: bool,
    /// Leave owners alone and drop set-id bits, even as root
    #[arg(long)]
    no_same_owner: bool,
    /// Fail rather than restore more than this, such as 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = human::parse_size)]
    max_size: Option<u64>,
    /// Write the sound parts of a damaged file to NAME.damaged
    #[arg(long)]
    keep_damaged: bool,
    /// Print what would be restored, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let existing = match (args.overwrite, args.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Keep,
    };
    let extract = Extract::new(&args.directory)
        .select(args.excludes.selection(&args.paths)?)
        .existing(existing)
        .strip_components(args.strip_components)
        .numeric_owner(args.numeric_owner)
        .same_owner(!args.no_same_owner)
        .keep_damaged(args.keep_damaged);
    let extract = args.max_size.into_iter().fold(extract, Extract::max_size);
    let (mut archive, name) = streams::open_archive(&args.archive, common)?;
    let (mut console, verb, outcome);
    if args.dry_run {
        (console, verb) = (Console::dry_run(common, &name), "would restore");
        outcome = extract.dry_run(&mut archive, &mut console);
    } else {
        (console, verb) = (Console::with_progress(common, &name, true), "restored");
        outcome = extract.run(&mut archive, &mut console);
    }
    let report = outcome.map_err(|error| {
        // The format's own limits concern the archive as a whole, and name no entry.
        let is_over_max_size = error.kind() == ErrorKind::LimitExceeded && error.path().is_some();
        let failure = Failure::of(&error, &name);
        if is_over_max_size { failure.hint("--max-size sets that limit") } else { failure }
    })?;
    console.close(&report, format!("{name}: {verb} {}", human::totals(&report)), json!({}))
}
