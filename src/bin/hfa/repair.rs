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
    after_help = "Exits 0 when all is mended, 3 when entries are lost, 4 when nothing survives.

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
    streams::check_distinct(&args.archive, &args.output)?;
    let keys = args.keys.load(common)?;
    let (mut archive, name) = streams::open_even_if_locked(&args.archive, &keys, common)?;
    streams::check_not_a_base(&mut archive, &args.output, &name)?;
    let (mut output, output_name) =
        (streams::open_output(&args.output, args.force)?, streams::output_name(&args.output));
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    let report = hfa::repair(&mut archive, &mut output, &mut console)
        .and_then(|report| output.commit().map(|()| report))
        .map_err(|error| Failure::between(&error, &name, &output_name))?;
    let what = if report.is_ok() { "all" } else { "the surviving" };
    let line = match archive.is_locked() {
        true => format!("{output_name}: sound, as far as can be told without a key"),
        false => format!("{output_name}: sound, with {what} {}", human::totals(&report)),
    };
    console.close(&report, line, json!({"archive_size": report.written()}))
}
