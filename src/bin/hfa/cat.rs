//! `hfa cat`.

use std::ffi::OsString;
use std::io::BufWriter;
use std::ops::RangeInclusive;

use hfa::os::bytes_of;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome, STDOUT};
use crate::input::Input;
use crate::keys::Reading;
use crate::options::ExcludeFlags;
use crate::streams;

/// Write the content of files to standard output
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa cat shop.hfa shop.sql | psql shop
  hfa cat vm.hfa disk.img --range 0-511 > boot-sector")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The files, or the folders that they are in; each is a name or a glob
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,
    /// Write only these bytes of one file; they count from 0, LAST is included, and FIRST- runs to
    /// the end
    #[arg(long, value_name = "FIRST-LAST", value_parser = parse_range)]
    #[arg(conflicts_with_all = ["exclude", "exclude_from"])]
    range: Option<RangeInclusive<u64>>,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    if args.range.is_some() && args.paths.len() > 1 {
        return Err(Failure::new(
            "--range takes the bytes of one file, but there are several PATHs",
        ));
    }
    let selection = args.excludes.selection(&args.paths)?;
    let opener = args.keys.load(common)?;
    let (mut archive, name) = args.input.open(&opener)?;
    let out = BufWriter::with_capacity(64 << 10, streams::raw_stdout()?);
    let console = &mut Console::plain(common, &name);
    let outcome = match args.range.clone() {
        Some(range) => archive.cat_range(bytes_of(&args.paths[0]), range, out, console),
        None => archive.cat(&selection, out, console),
    };
    match outcome {
        Ok(report) => Ok(ExitStatus::of(&report)),
        Err(error) => {
            Failure::between(&error, &name, STDOUT).unless_reader_left(ExitStatus::ReaderLeft)
        }
    }
}

fn parse_range(text: &str) -> Result<RangeInclusive<u64>, String> {
    let parse = |(first, last): (&str, &str)| {
        Some(first.parse().ok()?..=if last.is_empty() { u64::MAX } else { last.parse().ok()? })
    };
    let range = text.split_once('-').and_then(parse).filter(|range| !range.is_empty());
    range.ok_or_else(|| "give two byte positions in order, as in 0-511, or one as in 512-".into())
}
