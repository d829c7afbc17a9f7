//! `hfa log`.

use std::ffi::OsString;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use hfa::{Backups, EntryKind, FileVersion, Location, NightInfo};
use indicatif::{HumanBytes, HumanCount};
use jiff::tz::TimeZone;
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::keys::Reading;
use crate::list::with_target;
use crate::options::ExcludeFlags;
use crate::{human, json, streams};

/// List the nights of a folder, or the versions of its files
#[derive(clap::Args)]
#[command(after_help = "A night's line has its name and size, and its totals if the key is given.
A version's line has its first and last night, and its size, time and path.

Examples:
  hfa log /backups
  hfa log /backups home/ada/report.txt '*.conf' -i key")]
pub struct Args {
    /// The folder of backups, or its URL
    folder: PathBuf,
    /// Show each version of these files and of those beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let selection = args.excludes.selection(&args.paths)?;
    let (opener, name) = (args.keys.load(common)?, streams::shown(&args.folder));
    let failure = |error| Failure::of(&error, &name);
    let mut console = Console::plain(common, &name);
    let backups = Backups::open(&opener.context, &Location::new(&args.folder), &mut console)
        .map_err(failure)?;
    opener.check_nights(&backups)?;
    let mut out = BufWriter::with_capacity(64 << 10, streams::raw_stdout()?);
    let (printed, report) = if args.paths.is_empty() {
        let (nights, report) = backups.log(&mut console).map_err(failure)?;
        let mut lines = nights.iter().map(|info| night_line(info, common.json));
        (lines.try_for_each(|line| writeln!(out, "{line}")), report)
    } else {
        let (versions, report) = backups.history(&selection, &mut console).map_err(failure)?;
        let zone = TimeZone::system();
        let mut lines = versions.iter().map(|version| version_line(version, &zone, common.json));
        (lines.try_for_each(|line| writeln!(out, "{line}")), report)
    };
    match printed.and_then(|()| out.flush()) {
        Ok(()) => Ok(ExitStatus::of(&report)),
        Err(cause) => Failure::stdout(cause).unless_reader_left(ExitStatus::of(&report)),
    }
}

fn night_line(info: &NightInfo, is_json: bool) -> String {
    let night = &info.night;
    if is_json {
        return json::line(&json!({
            "name": night.name(),
            "time": night.time().seconds(),
            "id": info.id.map(|id| id.to_string()),
            "archive_size": night.archive_size(),
            "entries": info.entries,
            "size": info.size,
            "complete": info.is_complete,
        }));
    }
    let bytes = |size| HumanBytes(size).to_string();
    let mut line = format!("{}  {:>11}", night.name(), bytes(night.archive_size()));
    if let Some((entries, size)) = info.entries.zip(info.size) {
        let (count, noun) =
            (HumanCount(entries).to_string(), if entries == 1 { "entry," } else { "entries," });
        line += &format!("  {count:>9} {noun:8} {:>11}", bytes(size));
    }
    if info.is_complete == Some(false) {
        line += "  incomplete";
    }
    line
}

fn version_line(version: &FileVersion<'_>, zone: &TimeZone, is_json: bool) -> String {
    let FileVersion { entry, first, last, .. } = version;
    if is_json {
        let mut object = json::entry(entry);
        (object["first"], object["last"]) = (first.name().into(), last.name().into());
        return json::line(&object);
    }
    let size = if entry.kind() == EntryKind::File { entry.size().to_string() } else { "-".into() };
    let (first, last) = (first.name(), last.name());
    format!(
        "{first}  {last}  {size:>10}  {}  {}",
        human::time(entry.mtime(), zone),
        with_target(entry)
    )
}
