//! `hfa mount`.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use hfa::os::standard::stderr;
use hfa::{Mount, Night, Notice, Observer};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::input::{self, Found};
use crate::keys::Reading;
use crate::streams;

/// Show an archive or a folder of backups as read-only files
#[derive(clap::Args)]
#[command(after_help = "It runs until the folder is unmounted or hfa is signalled.

Example:
  hfa mount home.hfa /mnt &
  until mountpoint -q /mnt; do sleep 0.1; done
  cp /mnt/home/ada/notes.txt . && umount /mnt")]
pub struct Args {
    /// The archive, or a folder of backups; - is standard input
    archive: PathBuf,
    /// The folder to show it in, which must exist
    dir: PathBuf,
    /// Show owners by number, not by name
    #[arg(long)]
    numeric_owner: bool,
    /// Show every file as yours; you can then read those of other users
    #[arg(long)]
    no_same_owner: bool,
    /// Let other users in; the stored rights apply to them, and it is the default for root
    #[arg(long)]
    allow_other: bool,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.keys.load(common)?;
    let (found, name) = (input::find(&args.archive, &opener)?, streams::input_name(&args.archive));
    let mount = Mount::new(&args.dir).numeric_owner(args.numeric_owner);
    let mount = mount.same_owner(!args.no_same_owner);
    let mount = if args.allow_other { mount.allow_other(true) } else { mount };
    // No message is held back for the end, which may be days away, or a signal.
    let console = Console::plain(Common { verbose: true, ..common }, &name);
    let greeting = (common.verbose || console.is_interactive()).then(|| {
        format!("{name} is mounted on {}; Ctrl-C unmounts it\n", streams::shown(&args.dir))
    });
    let greeter = &mut Greeter { console, greeting };
    let report = match found {
        Found::Archive(mut archive, _) => mount.run(&mut archive, greeter),
        Found::Folder(backups) => {
            let prepare = move |night: &Night, archive| {
                let accepted = opener.accept(Ok(opener.with_base_flags(archive)), night.name());
                accepted.map_err(|failure| failure.message)
            };
            mount.run_backups(&backups, prepare, greeter)
        }
    };
    Ok(ExitStatus::of(&report.map_err(|error| explain(&error, &name))?))
}

fn explain(error: &hfa::Error, name: &str) -> Failure {
    let failure = Failure::of(error, name);
    let cause = error.io_error().filter(|_| error.kind() == hfa::ErrorKind::Write);
    failure.hint(match cause.map(std::io::Error::kind) {
        _ if error.kind() == hfa::ErrorKind::LimitExceeded => "--max-memory allows more",
        Some(ErrorKind::NotConnected) => "an earlier mount was killed: `fusermount3 -u` removes it",
        _ => return Failure::of(error, name),
    })
}

/// An observer that passes notices to the console, and prints a greeting once the tree is mounted.
struct Greeter {
    console: Console,
    greeting: Option<String>,
}

impl Observer for Greeter {
    fn notice(&mut self, notice: Notice) {
        self.console.notice(notice);
    }

    fn mounted(&mut self) {
        if let Some(greeting) = self.greeting.take() {
            let _nowhere_to_complain = stderr().write_all(greeting.as_bytes());
        }
    }
}
