//! `hfa repack`.

use std::ffi::OsString;
use std::path::PathBuf;

use hfa::{Location, Repack};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::options::ExcludeFlags;
use crate::writing::{NewArchive, commit_manifest};
use crate::{human, streams};

/// Copy an archive into one that needs no base, at another level or under other keys
#[derive(clap::Args)]
#[command(after_help = "The copy has the options given here, and none of the original's.

Examples:
  hfa repack friday.hfa -o week.hfa -l 9 --parity 5%
  hfa repack home.hfa -o new.hfa -i old-key -R new-key.pub")]
pub struct Args {
    /// The archive, which is never changed; - is standard input
    archive: PathBuf,
    /// Only these entries and what is beneath them; a name or else a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Where to write; - is standard output
    #[arg(short, long, value_name = "ARCHIVE")]
    output: PathBuf,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    /// Write the copy of an encrypted archive in the clear
    #[arg(long, conflicts_with_all = ["recipient", "recipients_file", "passphrase"])]
    decrypt: bool,
    /// Encrypt the copy with the passphrase in this file, and not with that of --passphrase-file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["decrypt", "recipient", "recipients_file", "passphrase"])]
    new_passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    new: NewArchive,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.new.opener(common)?.spooling_near(&args.output);
    let opener = opener.for_repack(args.decrypt, args.new_passphrase_file.as_deref())?;
    let (mut archive, input) = opener.open(&args.archive)?;
    let name = streams::output_name(&args.output);
    let (options, manifest) = args.new.prepare(&args.output, &opener, true, common)?;
    let check = |old: &Location| archive.check_output(old).and_then(|()| options.check_output(old));
    let output = streams::open_output(&args.output, args.force, &opener.context, check)?;
    let repack = Repack::new().select(args.excludes.selection(&args.paths)?).options(options);

    let mut console = Console::with_progress(common, &input, !streams::is_stdout(&args.output));
    let report = repack
        .decrypt(args.decrypt)
        .write_to(&mut archive, output, &mut console)
        .and_then(|report| commit_manifest(manifest, report))
        .map_err(|error| Failure::between(&error, &input, &name))?;
    if report.is_discarded() {
        return console.close(&report, format!("{name}: not written"), json!({}));
    }
    let line = format!("{name}: repacked {}", human::totals_written(&report));
    console.close(&report, line, json!({"archive_size": report.written()}))
}
