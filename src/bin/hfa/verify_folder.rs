//! `hfa verify` of a folder of nights.

use std::time::Duration;

use hfa::{Backups, Findings, Night};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::human;
use crate::keys::Opener;
use crate::message::{Label, print_message};

/// The flags that only a folder takes.
#[derive(clap::Args)]
pub struct FolderFlags {
    /// Fail if the newest night is older than this; an age looks like 26h or 8d
    #[arg(long, value_name = "AGE", value_parser = parse_age)]
    max_age: Option<Duration>,
    /// Read only the Nth of M parts of a folder; the M runs together read all of it
    #[arg(long, value_name = "N/M", value_parser = parse_part)]
    part: Option<(u64, u64)>,
}

impl FolderFlags {
    pub fn are_given(&self) -> bool {
        self.max_age.is_some() || self.part.is_some()
    }
}

/// Parses numbers with units, such as `90m`, `26h` or `1d12h`.
fn parse_age(text: &str) -> Result<Duration, String> {
    let seconds_in = |term: &str| {
        let (number, unit) = term.split_at_checked(term.len().checked_sub(1)?)?;
        let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)];
        let (_, seconds) = units.into_iter().find(|(name, _)| *name == unit)?;
        number.trim().parse::<u64>().ok()?.checked_mul(seconds)
    };
    let mut terms = text.trim().split_inclusive(char::is_alphabetic);
    let total = terms.try_fold(0, |total, term| seconds_in(term)?.checked_add(total));
    let total = total.filter(|&seconds| seconds > 0);
    total.map(Duration::from_secs).ok_or_else(|| "it is no age such as 90m, 26h, 8d or 2w".into())
}

fn parse_part(text: &str) -> Result<(u64, u64), String> {
    let numbers = || {
        let (number, count) = text.split_once('/')?;
        Some((number.trim().parse().ok()?, count.trim().parse().ok()?))
    };
    let part = numbers().filter(|(number, count)| (1..=*count).contains(number));
    part.ok_or_else(|| "it is no part from 1/M to M/M, such as 3/30".into())
}

pub fn verify(backups: &Backups, flags: &FolderFlags, opener: &Opener, common: Common) -> Outcome {
    let (name, mut asked) = (backups.location().to_string(), opener.verification());
    if let Some(age) = flags.max_age {
        asked = asked.max_age(age);
    }
    if let Some((number, count)) = flags.part {
        asked = asked.part(number, count);
    }
    let mut console = Console::with_progress(common, &name, true);
    let findings =
        backups.verify(&asked, &mut console).map_err(|error| Failure::of(&error, &name))?;
    let Findings { report, lost, files, locked_files, in_the_clear, .. } = &findings;
    if let Some(night) = in_the_clear.last() {
        opener.accept_clear(&night.location().to_string())?;
    }
    let nights = backups.nights().len() as u64;
    let summary = json!({
        "decoded": *locked_files == 0,
        "nights": nights,
        "files": files,
        "newest": backups.nights().last().map(Night::name),
        "lost": Vec::from_iter(lost.iter().map(Night::name)),
    });
    let line = format!(
        "{name}: {}, {} in {}{}{}",
        if report.is_ok() { "sound" } else { "not sound" },
        human::count(nights, "night", "nights"),
        human::count(*files, "file", "files"),
        flags.part.map_or(String::new(), |(number, count)| format!(", part {number} of {count}")),
        if *locked_files > 0 { ", not decoded without a key" } else { "" },
    );
    let code = console.close(report, line, summary);
    for night in lost {
        let location = night.location();
        print_message(Label::Error, format_args!("{location}: this night may not restore in full"));
    }
    if ExitStatus::of(report) == ExitStatus::Damaged {
        print_message(Label::Hint, "`hfa repair` mends one file: run it on each that is damaged");
    }
    code
}
