//! `hfa verify`.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Code, Failure, Outcome};
use crate::message::{Label, print_message};
use crate::standard::stdout;
use crate::{human, streams};

/// Decode every entry and check every CRC
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa verify backup.hfa
  hfa verify --json /backups/*.hfa")]
pub struct Args {
    /// The archives; - is standard input
    #[arg(value_name = "ARCHIVE", required = true)]
    archives: Vec<PathBuf>,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let mut worst = Code::Done;
    for path in &args.archives {
        let code = verify(path, common).unwrap_or_else(|failure| {
            let mut summary = json!({"archive": streams::input_name(path), "ok": false, "error": failure.message});
            if failure.code == Code::Damaged {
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

fn verify(path: &Path, common: Common) -> Outcome {
    let (mut archive, name) = streams::open_archive(path, common)?;
    let mut console = Console::with_progress(common, &name, true);
    let report = archive.verify(&mut console).map_err(|error| Failure::of(&error, &name))?;
    if report.is_ok() {
        return console.close(
            &report,
            format!("{name}: sound, {}", human::totals(&report)),
            json!({"complete": report.is_complete()}),
        );
    }
    let line = format!("{name}: damaged; still sound: {}", human::totals(&report));
    let code = console.close(
        &report,
        line,
        json!({"complete": report.is_complete(), "repairable": report.is_repairable()}),
    );
    let verdict = match report.is_repairable() {
        Some(true) => "is repairable: `hfa repair` brings back every entry",
        Some(false) => "is not repairable in full: `hfa repair` saves what survives",
        None => "may have parity, which works only on a file: save it and verify that",
    };
    print_message(Label::Hint, format_args!("{name} {verdict}"));
    code
}
