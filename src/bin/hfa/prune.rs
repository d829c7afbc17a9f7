//! `hfa prune`.

use std::path::PathBuf;

use hfa::{Action, Backups, Decision, ErrorKind, Location, Policy, Report};
use indicatif::HumanBytes;
use serde_json::{Value, json};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::{human, json};

/// Remove the nights that a policy does not keep
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa prune /backups --keep 7d,4w,12m -n
  hfa prune s3://bucket/web1 --keep 24h,7d")]
pub struct Args {
    /// A folder that `hfa backup` writes to
    folder: PathBuf,
    /// Keep what a policy such as 7d,4w,12m names; each term keeps the first night of each of the
    /// last so many hours (h), days (d), weeks (w), months (m) or years (y)
    #[arg(long, value_name = "POLICY")]
    keep: Policy,
    /// Print the fate of each night, and remove nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let location = Location::new(&args.folder);
    let name = location.to_string();
    let mut console = Console::with_progress(common, &name, true);
    let outcome = Backups::open(&common.context()?, &location, &mut console).and_then(|backups| {
        // An empty folder is more likely a disk that is not mounted than a job that is done.
        backups.newest()?;
        if args.dry_run {
            Ok((backups.plan_prune(&args.keep, &mut console)?, Report::default()))
        } else {
            backups.prune(&args.keep, &mut console)
        }
    });
    let (decisions, report) = outcome.map_err(|error| failure(&error, &name))?;
    if args.dry_run || common.verbose || common.json {
        print_decisions(&decisions, &mut console, common);
    }
    let (line, counts) = totals(&decisions, args.dry_run);
    console.close(&report, format!("{name}: {line}"), counts)
}

/// Converts the error of a prune. The usual hints name flags that it does not have.
pub fn failure(error: &hfa::Error, folder: &str) -> Failure {
    let failure = Failure::of(error, folder);
    match error.kind() {
        ErrorKind::MissingBase | ErrorKind::Damaged => failure.hint(
            "`hfa verify` of the folder names any nights that this costs; pruning goes on once \
             the file is put back or repaired, or it and those nights are moved out",
        ),
        _ => failure,
    }
}

pub fn print_decisions(decisions: &[Decision], console: &mut Console, common: Common) {
    for Decision { night, action, reasons, .. } in decisions {
        let (name, action) = (night.name(), action.name());
        let line = if common.json {
            json::line(&json!({"name": name, "action": action, "reasons": reasons}))
        } else {
            format!("{action:6} {name}  {}", reasons.join(", "))
        };
        console.print_data(line);
    }
}

/// The words of the closing line, and the same for the JSON summary.
pub fn totals(decisions: &[Decision], is_dry_run: bool) -> (String, Value) {
    let with = |action| decisions.iter().filter(move |decision| decision.action == action);
    let [kept, bases, removed] =
        [Action::Keep, Action::Base, Action::Remove].map(|action| with(action).count());
    let freed: u64 = with(Action::Remove).map(|decision| decision.night.archive_size()).sum();
    let (keep, remove) = if is_dry_run { ("would keep", "remove") } else { ("kept", "removed") };
    let line = format!(
        "{keep} {} and {}, and {remove} {} ({})",
        human::count(kept as u64, "night", "nights"),
        human::count(bases as u64, "base", "bases"),
        human::count(removed as u64, "file", "files"),
        HumanBytes(freed),
    );
    let counts =
        json!({"kept_nights": kept, "kept_bases": bases, "pruned": removed, "freed_size": freed});
    (line, counts)
}
