//! `hfa diff`.

use std::ffi::OsString;
use std::path::PathBuf;

use hfa::{Diff, Difference};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome, STDOUT};
use crate::input::Input;
use crate::keys::Reading;
use crate::message::{Label, print_message};
use crate::options::{self, Walking};
use crate::{human, json, streams};

/// Compare an archive with the live tree, or with an older archive
#[derive(clap::Args)]
#[command(after_help = "It exits 1 if anything differs. Give it the excludes that pack had.

Examples:
  hfa diff mon.hfa --against sun.hfa
  hfa diff backup.hfa -C / --exclude '*.tmp'")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Take only these entries and what is beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Look for the stored names in this folder
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Compare with this older archive, and not with the disk
    #[arg(long, value_name = "OLDER", conflicts_with = "directory")]
    against: Option<PathBuf>,
    #[command(flatten)]
    walking: Walking,
    #[command(flatten)]
    keys: Reading,
}

fn with_disk(args: &Args) -> Outcome<Diff> {
    let own = if streams::is_dash(&args.input.path) {
        hfa::os::standard::input_path()
    } else {
        args.input.path.clone()
    };
    let diff = Diff::new(&args.directory).select(options::selection(&args.paths));
    Ok(diff.walk(args.walking.options()?).ignore(own))
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.keys.load(common)?;
    let (mut archive, name) = args.input.open(&opener)?;
    let older = args.against.as_ref().map(|path| Input::newest_at(path).open(&opener));
    let older = older.transpose()?;
    let mut console = Console::for_listing(common, &name);
    let print = console.printer();
    let mut missing = 0;
    let show = |path: &[u8], differences: &[Difference]| {
        missing += u64::from(differences == [Difference::Missing]);
        let names: Vec<&str> = differences.iter().map(|difference| difference.name()).collect();
        if common.json {
            print(&json::line(&json::at(path, json!({"differences": names}))))
        } else {
            print(&format_args!("{}: {}", names.join(", "), hfa::escape(path)))
        }
    };
    let outcome = match older {
        Some((mut older, _)) => archive.compare(
            &mut older,
            &args.walking.excludes.selection(&args.paths)?,
            &mut console,
            show,
        ),
        None => with_disk(args)?.run(&mut archive, &mut console, show),
    };
    let report = match outcome {
        Ok(report) => report,
        Err(error) => {
            return Failure::between(&error, &name, STDOUT)
                .unless_reader_left(ExitStatus::ReaderLeft);
        }
    };
    let differing = human::count(report.differences(), "path differs", "paths differ");
    let line = format!("{name}: compared {}; {differing}", human::totals(&report));
    let found = if report.differences() > 0 { ExitStatus::Differs } else { ExitStatus::Done };
    let code = console.close(&report, line, json!({}))?;
    if missing > 0
        && missing == report.entries()
        && args.paths.is_empty()
        && args.against.is_none()
        && !common.quiet
    {
        let hint = "everything is missing; if absolute paths were packed, add -C /";
        print_message(Label::Hint, hint);
    }
    Ok(code.worse(found))
}
