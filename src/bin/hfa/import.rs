//! `hfa import`.

use std::path::PathBuf;

use hfa::os::standard::input_path;
use hfa::{Import, Location};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::writing::{NewArchive, commit_manifest};
use crate::{human, streams};

/// Turn a tar, a zip or a 7z into an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa import linux.tar.xz -o linux.hfa
  hfa import photos.zip -o photos.hfa
  docker export shop | hfa import - -o shop.hfa --parity 5%")]
pub struct Args {
    /// The tar, compressed tar, zip or 7z; - is standard input, and zip and 7z need bsdtar
    #[arg(value_name = "FILE")]
    tar: PathBuf,
    /// Where to write; - is standard output
    #[arg(short, long, value_name = "ARCHIVE")]
    output: PathBuf,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    new: NewArchive,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.new.opener(common)?;
    let (options, manifest) = args.new.prepare(&args.output, &opener, false, common)?;
    let tar_path = if streams::is_dash(&args.tar) { input_path() } else { args.tar.clone() };
    let import = Import::new().options(options).tar_at(Location::new(tar_path));
    let (tar, tar_name) =
        (streams::open_tar(&args.tar, &opener.context)?, streams::input_name(&args.tar));
    let output = streams::open_output(&args.output, args.force, &opener.context, |old| {
        import.check_output(old)
    })?;
    let name = streams::output_name(&args.output);
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    console.set_input(&tar_name);
    let report = import
        .write_to(tar, output, &mut console)
        .and_then(|report| commit_manifest(manifest, report))
        .map_err(|error| Failure::between(&error, &tar_name, &name))?;
    let line = format!("{name}: imported {}", human::totals_written(&report));
    console.close(&report, line, json!({"archive_size": report.written()}))
}
