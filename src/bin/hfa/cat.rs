//! `hfa cat`.

use std::ffi::OsString;
use std::io::BufWriter;
use std::path::PathBuf;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Code, Failure, Outcome, STDOUT};
use crate::options::Excludes;
use crate::streams;

/// Write the content of files to standard output
#[derive(clap::Args)]
#[command(after_help = "Example:
  hfa cat shop.hfa shop.sql | psql shop")]
pub struct Args {
    /// The archive; - is standard input
    archive: PathBuf,
    /// The files, or the folders that they are in; a name or else a glob
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,
    #[command(flatten)]
    excludes: Excludes,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let selection = args.excludes.selection(&args.paths)?;
    let (mut archive, name) = streams::open_archive(&args.archive, common)?;
    let out = BufWriter::with_capacity(64 << 10, streams::raw_stdout()?);
    match archive.cat(&selection, out, &mut Console::plain(common, &name)) {
        Ok(report) => Ok(Code::of(&report)),
        Err(error) => Failure::between(&error, &name, STDOUT).unless_reader_left(Code::ReaderLeft),
    }
}
