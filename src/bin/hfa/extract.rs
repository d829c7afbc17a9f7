//! `hfa extract`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use hfa::{ChangeKind, Existing, Extract, Report, Severity};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::human;
use crate::input::Input;
use crate::keys::Reading;
use crate::options::ExcludeFlags;

/// Restore the entries of an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa extract backup.hfa -C restored/
  hfa extract backup.hfa etc/ssh --strip-components 1 --overwrite
  hfa extract /backups --at 2026-03-10 home/ada -C / --sync --delete -n")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Take only these entries and what is beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Restore into this folder; it is made if need be
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Replace files that are already there
    #[arg(long, conflicts_with = "skip_existing")]
    overwrite: bool,
    /// Quietly keep files that are already there; this completes a restore that was stopped
    #[arg(long)]
    skip_existing: bool,
    /// Make the target equal to the archive; only the files that differ are written
    #[arg(long, conflicts_with = "skip_existing")]
    sync: bool,
    /// With --sync, remove what the archive lacks; only folders that it holds and that are selected
    /// are cleaned
    #[arg(long, requires = "sync")]
    delete: bool,
    /// Restore through symlinks to folders that were there before, and keep them
    #[arg(long)]
    keep_directory_symlink: bool,
    /// Drop this many leading components from each name
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    #[command(flatten)]
    excludes: ExcludeFlags,
    /// Restore owners by number, not by name
    #[arg(long)]
    numeric_owner: bool,
    /// Leave owners alone and drop set-id bits, even as root
    #[arg(long)]
    no_same_owner: bool,
    /// Fail rather than restore more than this, such as 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = human::parse_size)]
    max_size: Option<u64>,
    /// Write the sound parts of a damaged file to NAME.damaged
    #[arg(long)]
    keep_damaged: bool,
    /// Print what would be done, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    keys: Reading,
}

/// What the closing line and the JSON summary of a sync call each kind of change.
const CHANGES: [(ChangeKind, &str); 4] = [
    (ChangeKind::Create, "created"),
    (ChangeKind::Replace, "replaced"),
    (ChangeKind::Mend, "mended"),
    (ChangeKind::Remove, "removed"),
];

pub fn run(args: &Args, common: Common) -> Outcome {
    let existing = match (args.overwrite, args.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Keep,
    };
    let mut extract = Extract::new(&args.directory)
        .select(args.excludes.selection(&args.paths)?)
        .existing(existing)
        .sync(args.sync)
        .delete(args.delete)
        .keep_directory_symlink(args.keep_directory_symlink)
        .strip_components(args.strip_components)
        .numeric_owner(args.numeric_owner)
        .same_owner(!args.no_same_owner)
        .keep_damaged(args.keep_damaged);
    extract =
        args.keys.files().chain(args.excludes.exclude_from.clone()).fold(extract, Extract::spare);
    if let Some(size) = args.max_size {
        extract = extract.max_size(size);
    }
    let opener = args.keys.load(common)?.spooling_near(&args.directory);
    let (mut archive, name) = args.input.open(&opener)?;
    let (mut console, verb, outcome);
    if args.dry_run {
        (console, verb) = (Console::dry_run(common, &name), "would restore");
        outcome = extract.dry_run(&mut archive, &mut console);
    } else {
        (console, verb) = (Console::with_progress(common, &name, true), "restored");
        outcome = extract.run(&mut archive, &mut console);
    }
    let report = outcome.map_err(|error| Failure::of(&error, &name))?;
    let mut line = format!("{name}: {verb} {}", human::totals(&report));
    if args.sync {
        let counts = CHANGES.map(|(kind, done)| format!("{} {done}", report.synced(kind)));
        let tense = if args.dry_run { "would have " } else { "" };
        line = format!("{name}: {tense}{}", counts.join(", "));
    }
    if args.dry_run {
        return console.close(&report, line, json!({}));
    }
    if let Some(verdict) = verdict(&report) {
        line = format!("{line}; {verdict}");
    }
    // Success is silent off a terminal, but a run of errors must end with what they came to.
    let is_said = common.json || console.is_interactive() || (common.verbose && !common.quiet);
    let (missed, may_be_more) = (report.missed(), report.may_have_missed_more());
    let mut more = json!({"missed": missed, "may_have_missed_more": may_be_more});
    for (kind, done) in CHANGES.into_iter().filter(|_| args.sync) {
        more[done] = report.synced(kind).into();
    }
    let outcome = console.close(&report, &line, more);
    if !is_said && !report.is_ok() {
        let _nowhere_to_complain = writeln!(io::stderr(), "{line}");
    }
    outcome
}

/// Says whether all entries came back. It is `None` if the trouble concerns no entry, as with a
/// mistyped PATH.
fn verdict(report: &Report) -> Option<String> {
    let missed = human::count(report.missed(), "entry", "entries");
    match (report.missed(), report.may_have_missed_more()) {
        (0, true) => Some("an unknown number of entries did not come back".into()),
        (_, true) => Some(format!("at least {missed} did not come back")),
        (1.., _) => Some(format!("{missed} did not come back")),
        _ if report.is_ok() || report.worst() == Some(Severity::Damaged) => {
            Some("all came back".into())
        }
        _ => None,
    }
}
