//! `hfa list`.

use std::ffi::OsString;
use std::io::{BufWriter, Write};

use hfa::{Entry, EntryKind, escape};

use crate::columns::LongListing;
use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome, STDOUT};
use crate::input::Input;
use crate::keys::Reading;
use crate::options::ExcludeFlags;
use crate::{json, streams};

/// List the entries of an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa list backup.hfa
  hfa list backup.hfa -l etc/ssh '*.conf'")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Take only these entries and what is beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Show more of each entry; that is its type and mode, owner, size, packed size, CRC and time
    #[arg(short, long)]
    long: bool,
    /// Print raw names, each ending in a zero byte
    #[arg(long, conflicts_with = "json")]
    null: bool,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let selection = args.excludes.selection(&args.paths)?;
    let opener = args.keys.load(common)?;
    let (mut archive, name) = args.input.open(&opener)?;
    let mut out = BufWriter::with_capacity(64 << 10, streams::raw_stdout()?);
    let mut columns = (args.long || common.verbose).then(LongListing::for_stdout);
    let print = |entry: &Entry| {
        if common.json {
            return writeln!(out, "{}", json::line(&json::entry(entry)));
        }
        if let Some(columns) = &mut columns {
            let name = with_target(entry);
            out.write_all(columns.before(entry, &name).as_bytes())?;
            if !args.null {
                return writeln!(out, "{name}");
            }
        }
        if args.null {
            out.write_all(entry.path())?;
            out.write_all(b"\0")
        } else {
            writeln!(out, "{}", escape(entry.path()))
        }
    };
    archive
        .list(&selection, &mut Console::plain(common, &name), print)
        .map_err(|error| Failure::between(&error, &name, STDOUT))
        .and_then(|report| out.flush().map(|()| ExitStatus::of(&report)).map_err(Failure::stdout))
        .or_else(|failure| failure.unless_reader_left(ExitStatus::Done))
}

pub fn with_target(entry: &Entry) -> String {
    let path = escape(entry.path());
    match entry.link_target().map(escape) {
        Some(target) if entry.kind() == EntryKind::Hardlink => format!("{path} link to {target}"),
        Some(target) => format!("{path} -> {target}"),
        None => path.to_string(),
    }
}
