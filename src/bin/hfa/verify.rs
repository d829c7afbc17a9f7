//! `hfa verify`.

use std::io::Write;
use std::path::{Path, PathBuf};

use hfa::os::standard::stdout;
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::input::{self, Found};
use crate::keys::{Opener, Reading};
use crate::message::{Label, print_message};
use crate::verify_folder::{self, FolderFlags};
use crate::{human, streams};

/// Decode every entry and check every CRC
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa verify backup.hfa
  hfa verify /backups --max-age 26h
  hfa verify --json /backups/*.hfa
  hfa verify backup.hfa --signer id_ed25519.pub")]
pub struct Args {
    /// The archives, or folders of backups; - is standard input
    #[arg(value_name = "ARCHIVE", required = true)]
    archives: Vec<PathBuf>,
    #[command(flatten)]
    folder: FolderFlags,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let (opener, mut worst) = (args.keys.load(common)?, ExitStatus::Done);
    for path in &args.archives {
        let code = verify(path, &args.folder, &opener, common).unwrap_or_else(|failure| {
            let mut summary = json!({"archive": streams::input_name(path), "ok": false, "error": failure.message});
            if failure.code == ExitStatus::Damaged {
                summary["repairable"] = false.into();
            }
            if common.json {
                let _the_code_says_it_too = stdout().write_all(format!("{summary}\n").as_bytes());
            }
            failure.print()
        });
        worst = worst.worse(code);
    }
    Ok(worst)
}

fn verify(path: &Path, flags: &FolderFlags, opener: &Opener, common: Common) -> Outcome {
    let (mut archive, name) = match input::find(path, opener)? {
        Found::Folder(backups) => return verify_folder::verify(&backups, flags, opener, common),
        Found::Archive(_, name) if flags.are_given() => {
            return Err(Failure::new(format!(
                "{name}: is no folder of backups, as --max-age and --part need"
            )));
        }
        Found::Archive(archive, name) => (archive, name),
    };
    let mut console = Console::with_progress(common, &name, true);
    let report = archive.verify(&mut console).map_err(|error| Failure::of(&error, &name))?;
    let is_decoded = !archive.is_locked();
    let mut summary = json!({"complete": report.is_complete(), "decoded": is_decoded, "signer": archive.signer()});
    if !is_decoded && !common.quiet {
        let checks = if archive.signer().is_some() { "CRCs and signature" } else { "CRCs" };
        let why =
            format!("without a key it could not be decoded, so only its {checks} are checked");
        console.warn(format_args!("{name}: {why}"));
    }
    let totals = if is_decoded { human::totals(&report) } else { "not decoded".into() };
    if report.is_ok() {
        let signer = archive.signer().map_or(String::new(), |key| format!(", signed by {key}"));
        return console.close(&report, format!("{name}: sound{signer}, {totals}"), summary);
    }
    summary["repairable"] = report.is_repairable().into();
    let still = if is_decoded { "still sound: " } else { "" };
    let is_damaged = ExitStatus::of(&report) == ExitStatus::Damaged;
    let state = if is_damaged { "damaged" } else { "not whole" };
    let code = console.close(&report, format!("{name}: {state}; {still}{totals}"), summary);
    if !is_damaged {
        return code;
    }
    let verdict = match report.is_repairable() {
        Some(true) => "is repairable: `hfa repair` brings back every entry",
        Some(false) => "is not repairable in full: `hfa repair` saves what survives",
        None if !is_decoded && !streams::is_dash(path) => {
            "is beyond any parity: with the key, `hfa repair` saves what survives"
        }
        None => "may have parity, which works only on a file: save it and verify that",
    };
    // What cannot be repaired may be the base alone.
    if !report.has_damaged_base() || report.is_repairable() == Some(true) {
        print_message(Label::Hint, format_args!("{name} {verdict}"));
    }
    if report.has_damaged_base() {
        print_message(
            Label::Hint,
            "`hfa repair` mends one file: run it on each that is damaged, bases too",
        );
    }
    code
}
