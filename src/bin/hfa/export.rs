//! `hfa export`.

use std::ffi::OsString;
use std::path::PathBuf;

use hfa::Export;
use indicatif::HumanBytes;
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::input::Input;
use crate::keys::Reading;
use crate::options::ExcludeFlags;
use crate::{human, streams};

/// Turn an archive into a tar or a zip
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa export backup.hfa -o backup.tar.zst
  hfa export backup.hfa home/ada/photos -o photos.zip
  hfa export backup.hfa etc/nginx -o - | gzip > nginx.tar.gz")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Take only these entries and what is beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Where to write; - is standard output. A name that ends in .gz, .zst, .xz, .bz2 or the like
    /// gets a compressed tar, and one that ends in .zip gets a zip, which needs bsdtar
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace an existing file of that name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let export = Export::new().select(args.excludes.selection(&args.paths)?);
    let opener = args.keys.load(common)?;
    let (mut archive, name) = args.input.open(&opener)?;
    let output = streams::open_output(&args.output, args.force, &opener.context, |old| {
        archive.check_output(old)
    })?;
    let tar_name = streams::output_name(&args.output);
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    if args.output.extension().is_some_and(|suffix| suffix.eq_ignore_ascii_case("7z"))
        && !common.quiet
    {
        console.warn(format_args!(
            "{tar_name}: will be a tar, since hfa writes no 7z; .zip gives a zip"
        ));
    }
    let report = match export.save(&mut archive, output, &args.output, &mut console) {
        Ok(report) => report,
        Err(error) => {
            return Failure::between(&error, &name, &tar_name)
                .unless_reader_left(ExitStatus::ReaderLeft);
        }
    };
    let size = HumanBytes(report.compressed().unwrap_or(report.written()));
    let line = match report.entries() {
        _ if !report.is_discarded() => {
            format!("{tar_name}: exported {} as {size}", human::totals(&report))
        }
        0 => format!("{tar_name}: nothing to export"),
        _ => format!("{tar_name}: not written"),
    };
    console.close(&report, line, json!({"tar_size": report.written()}))
}
