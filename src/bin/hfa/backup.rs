//! `hfa backup`.

use std::path::PathBuf;

use hfa::{Backup, BackupReport, Location, Policy, Reason, Severity, Timestamp};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::message::{Label, print_message};
use crate::pack::{self, IfListIsEmpty, Packing};
use crate::streams::{self, is_dash};
use crate::{human, json, prune, when};

/// Add a night to a folder of backups, storing only what is new
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa backup /etc /home -o /backups --keep 7d,4w,12m
  hfa backup /srv -o s3://bucket/web1 -R key.pub --command db.sql 'pg_dump db'")]
pub struct Args {
    /// The folder or URL for this job's nights; it is made if its parent is there
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
    /// Then prune by a policy such as 7d,4w,12m; each term keeps the first night of each of the
    /// last so many hours (h), days (d), weeks (w), months (m) or years (y)
    #[arg(long, value_name = "POLICY")]
    keep: Option<Policy>,
    /// Store everything again
    #[arg(long)]
    full: bool,
    /// Accept a PATH or a command's output that has become empty
    #[arg(long)]
    allow_empty: bool,
    /// Where this host remembers its nights [default: hfa in the user's cache folder]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Name the night by this time
    #[arg(long, value_name = "WHEN", value_parser = when::parse)]
    time: Option<Timestamp>,
    #[command(flatten)]
    packing: Packing,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    // The library would refuse too, but only after a passphrase has been asked for.
    if !hfa::os::HAS_STAMPS {
        let failure = Failure::new("`hfa backup` does not run on this system");
        return Err(failure.hint("`hfa pack` writes an archive, and with --base only what changed"));
    }
    if is_dash(&args.output) {
        let failure = Failure::new("a backup goes into a folder, and not to standard output");
        return Err(failure.hint("`hfa pack -o -` writes one archive there"));
    }
    if streams::seems_remote(&args.output) {
        let name = streams::shown(&args.output);
        return Err(Failure::new(format!("{name}: {}", streams::NOT_REMOTE)));
    }
    let packing = &args.packing;
    packing.encoding.keys.check_nightly()?;
    // No night records what a list has named, so an empty one is always suspect.
    let if_empty = if args.allow_empty { IfListIsEmpty::Warn } else { IfListIsEmpty::Refuse };
    let pack = packing.pack(if_empty, common)?;
    let opener = packing.encoding.opener(common)?;
    let options = packing.adjust(packing.encoding.options(&opener, true)?.0);
    let mut backup =
        Backup::new(pack).options(options).full(args.full).allow_empty(args.allow_empty);
    backup = args.keep.iter().cloned().fold(backup, Backup::keep);
    backup = args.state.iter().fold(backup, Backup::state);
    backup = args.time.into_iter().fold(backup, Backup::time);

    let folder = Location::new(&args.output);
    let name = folder.to_string();
    let mut console = if packing.dry_run {
        Console::dry_run(common, &name)
    } else {
        Console::with_progress(common, &name, true)
    };
    let outcome = if packing.dry_run {
        backup.dry_run(&folder, &mut console)
    } else {
        backup.save(&folder, &mut console)
    };
    let BackupReport { night, report, pruned, .. } = outcome.map_err(|error| {
        let failure = packing.failure(&error, &name);
        match (error.reason(), error.kind()) {
            (Some(Reason::EmptySource), _) => {
                failure.hint("if that is right, run once with --allow-empty")
            }
            (_, hfa::ErrorKind::MissingBase | hfa::ErrorKind::AlreadyExists) => {
                failure.hint("run the backup again")
            }
            _ => failure,
        }
    })?;

    let mut line = if packing.dry_run {
        format!("would pack {} into {}", human::totals(&report), night.location())
    } else {
        format!("{}: packed {}", night.location(), human::totals_written(&report))
    };
    let mut summary = pack::summary(&report, true);
    summary["name"] = night.name().into();
    if let Some(decisions) = &pruned {
        if common.verbose || packing.dry_run {
            prune::print_decisions(decisions, &mut console, common);
        }
        let (words, counts) = prune::totals(decisions, packing.dry_run);
        line = format!("{line}; {words}");
        summary = json::merged(summary, counts);
    }
    let code = console.close(&report, line, summary);
    if !packing.dry_run && pruned.is_none() && report.worst() > Some(Severity::Incomplete) {
        print_message(
            Label::Hint,
            "the night is stored, and only pruning has failed; `hfa prune -n` says more",
        );
    }
    code
}
