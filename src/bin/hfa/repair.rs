//! `hfa repair`.

use std::path::PathBuf;

use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::keys::Reading;
use crate::{human, streams};

/// Write a sound copy of a damaged archive
#[derive(clap::Args)]
#[command(
    after_help = "It exits 0 if all is mended, 3 if entries are lost, and 4 if nothing survives.

Example:
  hfa repair backup.hfa -o mended.hfa"
)]
pub struct Args {
    /// The damaged archive, which is never changed
    archive: PathBuf,
    /// Where to write the copy; - is standard output
    #[arg(short, long, value_name = "ARCHIVE")]
    output: PathBuf,
    /// Replace an existing file of that name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.keys.load(common)?;
    let (mut archive, name) = opener.open_even_if_locked(&args.archive)?;
    let output = streams::open_output(&args.output, args.force, &opener.context, |old| {
        archive.check_output(old)
    })?;
    let output_name = streams::output_name(&args.output);
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    let report = hfa::repair(&mut archive, output, &mut console)
        .map_err(|error| Failure::between(&error, &name, &output_name))?;
    let what = if report.is_ok() { "all" } else { "the surviving" };
    let line = if archive.is_locked() {
        format!("{output_name}: sound, as far as can be told without a key")
    } else {
        format!("{output_name}: sound, with {what} {}", human::totals(&report))
    };
    console.close(&report, line, json!({"archive_size": report.written()}))
}
