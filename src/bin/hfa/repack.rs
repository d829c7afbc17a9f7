//! `hfa repack`.

use std::ffi::OsString;
use std::path::PathBuf;

use hfa::{Archive, Backups, Location, Repack, RepackNights};
use indicatif::HumanBytes;
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::input::{self, Found};
use crate::keys::Opener;
use crate::options::ExcludeFlags;
use crate::writing::{NewArchive, commit_manifest};
use crate::{human, streams};

/// Copy an archive or a folder of backups with other options
#[derive(clap::Args)]
#[command(
    after_help = "The copy has only the options given here. The copy of an archive needs no base.
The copy of a folder has every night, and a second run adds only the new ones.

Examples:
  hfa repack friday.hfa -o week.hfa -l 9 --parity 5%
  hfa repack home.hfa -o new.hfa -i old-key -R new-key.pub
  hfa repack /backups -o /backups.new --exclude home/ada/.ssh"
)]
pub struct Args {
    /// The archive or the folder of backups, which is never changed; - is standard input
    archive: PathBuf,
    /// Take only these entries and what is beneath them; each is a name or a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// The archive or the folder to write; - is standard output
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
    /// Where this host remembers the copies of a folder [default: hfa in the user's cache folder]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// For a folder: write no file larger than this [default: 2000M]
    #[arg(long, value_name = "SIZE", value_parser = human::parse_size)]
    volume_size: Option<u64>,
    #[command(flatten)]
    excludes: ExcludeFlags,
    #[command(flatten)]
    new: NewArchive,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.new.opener(common)?.spooling_near(&args.output);
    let opener = opener.for_repack(args.decrypt, args.new_passphrase_file.as_deref())?;
    match input::find(&args.archive, &opener)? {
        Found::Archive(archive, name) => copy_archive(args, *archive, &name, &opener, common),
        Found::Folder(backups) => copy_nights(args, &backups, &opener, common),
    }
}

fn copy_nights(args: &Args, backups: &Backups, opener: &Opener, common: Common) -> Outcome {
    let (input, name) = (backups.location().to_string(), streams::output_name(&args.output));
    if streams::is_dash(&args.output) {
        return Err(Failure::new(format!("{input}: is a folder, so -o must name a folder too")));
    }
    if args.force || args.new.chain.is_given() || opener.has_base_flags() {
        let why = "is a folder, so -f, --base, --manifest and the flags for bases do not apply";
        return Err(Failure::new(format!("{input}: {why}")));
    }
    opener.check_nights(backups)?;
    let repack = RepackNights::new()
        .select(args.excludes.selection(&args.paths)?)
        .options(args.new.encoding.options(opener, true)?.0)
        .decrypt(args.decrypt);
    let repack = args.state.iter().fold(repack, RepackNights::state);
    let repack = args.volume_size.into_iter().fold(repack, RepackNights::volume_size);

    let mut console = Console::with_progress(common, &input, true);
    let (copies, report) = repack
        .save(backups, &Location::new(&args.output), &mut console)
        .map_err(|error| Failure::between(&error, &input, &name))?;
    let nights = human::count(copies.len() as u64, "night", "nights");
    let line = format!("{name}: repacked {nights} to {}", HumanBytes(report.written()));
    let names = Vec::from_iter(copies.iter().map(|night| night.name()));
    console.close(&report, line, json!({"archive_size": report.written(), "nights": names}))
}

fn copy_archive(
    args: &Args,
    mut archive: Archive,
    input: &str,
    opener: &Opener,
    common: Common,
) -> Outcome {
    if args.volume_size.is_some() {
        return Err(Failure::new(format!(
            "{input}: is no folder, so --volume-size does not apply"
        )));
    }
    archive.require_key().map_err(|error| Failure::of(&error, input))?;
    let name = streams::output_name(&args.output);
    let (options, manifest) = args.new.prepare(&args.output, opener, true, common)?;
    let check = |old: &Location| archive.check_output(old).and_then(|()| options.check_output(old));
    let output = streams::open_output(&args.output, args.force, &opener.context, check)?;
    let repack = Repack::new().select(args.excludes.selection(&args.paths)?).options(options);

    let mut console = Console::with_progress(common, input, !streams::is_stdout(&args.output));
    let report = repack
        .decrypt(args.decrypt)
        .write_to(&mut archive, output, &mut console)
        .and_then(|report| commit_manifest(manifest, report))
        .map_err(|error| Failure::between(&error, input, &name))?;
    if report.is_discarded() {
        return console.close(&report, format!("{name}: not written"), json!({}));
    }
    let line = format!("{name}: repacked {}", human::totals_written(&report));
    console.close(&report, line, json!({"archive_size": report.written()}))
}
