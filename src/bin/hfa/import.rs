//! `hfa import`.

use std::path::PathBuf;

use hfa::Import;
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::writing::NewArchive;
use crate::{human, streams};

/// Turn a tar into an archive, without unpacking it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa import linux.tar.xz -o linux.hfa
  docker export shop | hfa import - -o shop.hfa --parity 5%")]
pub struct Args {
    /// The tar, plain or compressed; - is standard input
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
    streams::check_distinct(&args.tar, &args.output)?;
    let keys = args.new.keys(common)?;
    let (options, manifest) = args.new.prepare(&args.output, &keys, false, common)?;
    let import = Import::new().options(options);
    let (tar, tar_name) = (streams::open_tar(&args.tar)?, streams::input_name(&args.tar));
    let mut output = streams::open_output(&args.output, args.force)?;
    let name = streams::output_name(&args.output);
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&args.output));
    console.set_input(&tar_name);
    let report = import
        .write_to(tar, &mut output, &mut console)
        .and_then(|report| output.commit().and_then(|()| manifest.commit(&report)).map(|()| report))
        .map_err(|error| Failure::between(&error, &tar_name, &name))?;
    let line = format!("{name}: imported {}", human::totals_written(&report));
    console.close(&report, line, json!({"archive_size": report.written()}))
}
