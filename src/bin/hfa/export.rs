//! `hfa export`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use hfa::{Export, Report, Severity};
use indicatif::HumanBytes;
use serde_json::json;

use crate::common::Common;
use crate::compressor::Compressor;
use crate::console::Console;
use crate::exit::{Code, Failure, Outcome};
use crate::keys::Reading;
use crate::options::Excludes;
use crate::{human, streams};

/// Turn an archive into a tar, without unpacking it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa export backup.hfa -o backup.tar.zst
  hfa export backup.hfa etc/nginx -o - | gzip > nginx.tar.gz")]
pub struct Args {
    /// The archive; - is standard input
    archive: PathBuf,
    /// Only these entries and what is beneath them; a name or else a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Where to write; .gz, .zst, .xz, .bz2 and the like compress; - is standard output
    #[arg(short, long, value_name = "TAR")]
    output: PathBuf,
    /// Replace an existing file of that name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    excludes: Excludes,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    streams::check_distinct(&args.archive, &args.output)?;
    let export = Export::new().select(args.excludes.selection(&args.paths)?);
    let keys = args.keys.load(common)?;
    let (mut archive, name) = streams::open_archive(&args.archive, &keys, common)?;
    let mut output = streams::open_output(&args.output, args.force)?;
    let tar_name = streams::output_name(&args.output);
    let compressor = Compressor::for_path(&args.output, &tar_name)?;
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    let failure = |error| Failure::between(&error, &name, &tar_name);
    let write =
        |out: &mut dyn Write| export.write_to(&mut archive, out, &mut console).map_err(failure);
    let outcome = match compressor {
        Some(compressor) => compressor.run(&mut output, &tar_name, write),
        None => write(&mut output).map(|report| (report.clone(), report.written())),
    };
    let (report, size) = match outcome {
        Ok((report, size)) => (report, HumanBytes(size)),
        Err(failure) => return failure.unless_reader_left(Code::ReaderLeft),
    };
    if is_worth_keeping(&report) {
        output.commit().map_err(failure)?;
    }
    let line = match is_worth_keeping(&report) {
        true => format!("{tar_name}: exported {} as {size}", human::totals(&report)),
        false => format!("{tar_name}: nothing to export"),
    };
    console.close(&report, line, json!({"tar_size": report.written()}))
}

/// A mistyped PATH must not put an empty tar in the place of a good one.
fn is_worth_keeping(report: &Report) -> bool {
    report.entries() > 0 || report.worst() < Some(Severity::Failed)
}
