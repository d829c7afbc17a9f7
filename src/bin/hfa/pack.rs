//! `hfa pack`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use hfa::{Entry, Owner, Pack, WalkOptions};
use serde_json::json;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::options::{Compression, Walking};
use crate::signals::Interruptible;
use crate::streams::{self, is_dash};
use crate::{human, list_file};

/// Pack files and folders into an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa pack photos/
  hfa pack /etc /home -o backup.hfa --exclude '*.tmp' --parity 5%
  pg_dump shop | hfa pack - --stdin-name shop.sql -o shop.hfa")]
pub struct Args {
    /// What to pack; - is standard input
    #[arg(value_name = "PATH", required_unless_present = "files_from")]
    paths: Vec<PathBuf>,
    /// Where to write; - is standard output [default: PATH's name and .hfa]
    #[arg(short, long, value_name = "ARCHIVE")]
    output: Option<PathBuf>,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    /// Take the paths from this folder
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Vec<PathBuf>,
    #[command(flatten)]
    compression: Compression,
    #[command(flatten)]
    walking: Walking,
    /// Also pack the paths in this file, one a line
    #[arg(short = 'T', long, value_name = "FILE")]
    files_from: Vec<PathBuf>,
    /// Paths in that file end in a zero byte
    #[arg(long, requires = "files_from")]
    null: bool,
    /// The name to store standard input under [default: stdin]
    #[arg(long, value_name = "NAME")]
    stdin_name: Option<OsString>,
    /// Read large files instead of mapping them
    #[arg(long)]
    no_mmap: bool,
    /// Read the archive back before it takes its name
    #[arg(long)]
    verify: bool,
    /// Exit 0 even if files changed while they were read; they are still named
    #[arg(long)]
    ignore_changed: bool,
    /// Print what would be packed, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
}

impl Args {
    fn stdin_name(&self) -> &OsStr {
        self.stdin_name.as_deref().unwrap_or(OsStr::new("stdin"))
    }

    /// Refuses what would otherwise pack something else than the user meant.
    fn check(&self, has_stdin: bool) -> Outcome<()> {
        if self.directory.len() > 1 {
            let failure = Failure::new("-C is given more than once");
            return Err(failure.hint("unlike in tar, one -C applies to every PATH"));
        }
        if self.stdin_name.is_some() && !has_stdin {
            let failure = Failure::new("--stdin-name is given, but standard input is not packed");
            return Err(failure.hint("add - as a PATH"));
        }
        Ok(())
    }
}

/// All that says which files are packed.
struct Trees {
    paths: Vec<PathBuf>,
    directory: Option<PathBuf>,
    walk: WalkOptions,
}

impl Trees {
    fn pack(&self) -> Pack<'static> {
        let pack = self.paths.iter().fold(Pack::new().walk(self.walk.clone()), Pack::path);
        self.directory.iter().fold(pack, Pack::directory)
    }
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let mut paths: Vec<PathBuf> =
        args.paths.iter().filter(|path| !is_dash(path)).cloned().collect();
    let has_stdin = paths.len() < args.paths.len();
    args.check(has_stdin)?;
    for list in &args.files_from {
        paths.extend(
            list_file::read(list, args.null)?
                .into_iter()
                .map(|line| OsString::from_vec(line).into()),
        );
    }
    let trees = Arc::new(Trees {
        paths,
        directory: args.directory.first().cloned(),
        walk: args.walking.options()?,
    });
    let mut pack = trees
        .pack()
        .options(args.compression.options(common)?)
        .mmap(!args.no_mmap)
        .ignore_changed(args.ignore_changed)
        .verify(args.verify);
    if has_stdin {
        let content = Interruptible(streams::open_input(Path::new("-"))?);
        pack = pack.stream(stdin_entry(args.stdin_name()), content);
    }

    let path = args.output.clone().map_or_else(|| default_output(args), Ok);
    if args.dry_run {
        let pack = path.into_iter().filter(|path| !is_dash(path)).fold(pack, Pack::ignore);
        let mut console = Console::dry_run(common, "pack");
        let report = pack.dry_run(&mut console).map_err(|error| Failure::of(&error, "pack"))?;
        return console.close(&report, format!("would pack {}", human::totals(&report)), json!({}));
    }
    let path = path?;
    let (output, name) = (streams::open_output(&path, args.force)?, streams::output_name(&path));
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&path));
    if console.is_interactive() && !has_stdin {
        // A second walk runs ahead to give the bar its length.
        let set_total = console.total_setter();
        let measure = move || {
            trees.pack().ignore(path).dry_run(&mut ()).map(|report| set_total(report.bytes()))
        };
        let _bar_can_do_without = std::thread::Builder::new().spawn(measure);
    }
    let report = pack.save(output, &mut console).map_err(|error| Failure::of(&error, &name))?;
    let line = format!("{name}: packed {}", human::totals_written(&report));
    console.close(
        &report,
        line,
        json!({
            "archive_size": report.written(),
            "changed": report.changed(),
            "unreadable": report.unreadable(),
            "vanished": report.vanished(),
            "skipped": report.skipped(),
        }),
    )
}

/// Private, as a dump usually is.
fn stdin_entry(name: &OsStr) -> Entry {
    let name_or_none = |name: Option<OsString>| name.unwrap_or_default().into_vec();
    let owner = Owner::new(uzers::get_effective_uid(), uzers::get_effective_gid()).with_names(
        name_or_none(uzers::get_effective_username()),
        name_or_none(uzers::get_effective_groupname()),
    );
    Entry::file(name.as_bytes()).with_mode(0o600).with_mtime(SystemTime::now()).with_owner(owner)
}

fn default_output(args: &Args) -> Outcome<PathBuf> {
    let ([path], []) = (&args.paths[..], &args.files_from[..]) else {
        return Err(
            Failure::new("an archive of several paths needs a name").hint("give it one with -o")
        );
    };
    let path = if is_dash(path) { Path::new(args.stdin_name()) } else { path };
    let resolved =
        args.directory.first().map_or(Path::new("."), PathBuf::as_path).join(path).canonicalize();
    let name = path.file_name().or(resolved.as_ref().ok().and_then(|path| path.file_name()));
    let mut name = name.unwrap_or(OsStr::new("root")).to_owned();
    name.push(".hfa");
    Ok(name.into())
}
