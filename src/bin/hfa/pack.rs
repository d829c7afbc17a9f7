//! `hfa pack`.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use hfa::os;
use hfa::{Entry, ErrorKind, Location, Pack, Report, WriteOptions};
use serde_json::{Value, json};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Failure, Outcome};
use crate::message::{Label, print_message};
use crate::options::Walking;
use crate::streams::{self, is_dash};
use crate::writing::{ChainFlags, Encoding, commit_manifest};
use crate::{human, list_file};

/// Pack files and folders into an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa pack photos/
  hfa pack /etc /home -o backup.hfa --exclude '*.tmp' --parity 5%
  hfa pack /home -o mon.hfa --base sun.hfa
  hfa pack --as home /snap/home-0412 --command db.sql 'pg_dump db' -o all.hfa
  pg_dump shop | hfa pack - --stdin-name shop.sql -o shop.hfa")]
pub struct Args {
    /// Where to write; - is standard output, and the default is PATH's name with .hfa
    #[arg(short, long, value_name = "ARCHIVE")]
    output: Option<PathBuf>,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    chain: ChainFlags,
    #[command(flatten)]
    packing: Packing,
}

/// The arguments that say what is packed, and how.
#[derive(clap::Args)]
pub struct Packing {
    /// What to pack; - is standard input
    #[arg(value_name = "PATH", required_unless_present_any = ["files_from", "command", "renamed"])]
    paths: Vec<PathBuf>,
    /// Store a shell command's output as NAME; if the command fails, so does hfa
    #[arg(long, num_args = 2, value_names = ["NAME", "COMMAND"])]
    command: Vec<OsString>,
    /// Store this file or folder under another name
    #[arg(long = "as", num_args = 2, value_names = ["NAME", "PATH"])]
    renamed: Vec<PathBuf>,
    /// Take the paths from this folder
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Vec<PathBuf>,
    #[command(flatten)]
    walking: Walking,
    /// Also pack the paths in this file, one a line
    #[arg(short = 'T', long, value_name = "FILE")]
    files_from: Vec<PathBuf>,
    /// Read the paths of --files-from as ending in zero bytes
    #[arg(long, requires = "files_from")]
    null: bool,
    /// The name to store standard input under [default: stdin]
    #[arg(long, value_name = "NAME")]
    stdin_name: Option<OsString>,
    /// Write no file larger than this; the rest goes into volumes beside the archive
    #[arg(long, value_name = "SIZE", value_parser = human::parse_size)]
    volume_size: Option<u64>,
    /// Read large files instead of mapping them
    #[arg(long)]
    no_mmap: bool,
    /// Read every file even if its times say that it is unchanged, and check all of the base
    #[arg(long)]
    rescan: bool,
    /// Read the archive back before it takes its name
    #[arg(long)]
    verify: bool,
    /// Exit 0 even if files changed while they were read; they are still named
    #[arg(long)]
    ignore_changed: bool,
    /// Print what would be packed, and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub encoding: Encoding,
}

/// What to do about a `--files-from` that names nothing.
#[derive(Clone, Copy)]
pub enum IfListIsEmpty {
    Warn,
    Refuse,
}

impl Packing {
    /// Makes the pack of all that is named. It reads the lists and opens standard input, so call it
    /// once, and before anything slow. Its options must then be set from [`Self::adjust`].
    pub fn pack(&self, if_empty: IfListIsEmpty, common: Common) -> Outcome<Pack<'static>> {
        self.check()?;
        let mut pack = self.directory.iter().fold(Pack::new(), Pack::directory);
        pack = self.paths.iter().filter(|path| !is_dash(path)).fold(pack, Pack::path);

        for list in &self.files_from {
            let lines = list_file::read(list, self.null)?;
            let emptiness = format!("{}: this list of paths is empty", streams::input_name(list));
            match lines.is_empty().then_some(if_empty) {
                Some(IfListIsEmpty::Refuse) => {
                    return Err(Failure::new(emptiness).hint("if that is right, add --allow-empty"));
                }
                Some(IfListIsEmpty::Warn) if !common.quiet => {
                    print_message(Label::Warning, emptiness)
                }
                _ => {}
            }
            pack = lines.iter().map(|line| os::path_of(line)).fold(pack, Pack::path);
        }
        pack = pack.walk(self.walking.options()?);
        let with_stdin = |pack: Pack<'static>, name: &OsStr| -> Outcome<_> {
            Ok(pack.stream(stdin_entry(name), streams::open_input(Path::new("-"))?))
        };
        if self.has_stdin() {
            pack = with_stdin(pack, self.stdin_name())?;
        }
        for [name, path] in self.renamed.as_chunks().0 {
            pack = if is_dash(path) {
                with_stdin(pack, name.as_os_str())?
            } else {
                pack.path_as(name, path)
            };
        }
        // Such a path is not read, but its user means it to be. A key must not eat what it holds.
        let renamed = self.renamed.as_chunks().0.iter().map(|[_, path]| path);
        self.paths
            .iter()
            .chain(renamed)
            .for_each(|path| streams::reserve_if_stdin(&self.resolve(path)));
        for [name, line] in self.command.as_chunks().0 {
            pack = pack.command(name, line);
        }
        pack = self.volume_size.into_iter().fold(pack, Pack::volume_size);
        Ok(pack.mmap(!self.no_mmap).ignore_changed(self.ignore_changed).verify(self.verify))
    }

    /// Adds what these arguments say to the options that [`Self::encoding`] has made.
    pub fn adjust(&self, options: WriteOptions) -> WriteOptions {
        options.rescan(self.rescan)
    }

    fn has_stdin(&self) -> bool {
        self.paths.iter().any(|path| is_dash(path))
    }

    fn stdin_name(&self) -> &OsStr {
        self.stdin_name.as_deref().unwrap_or(OsStr::new("stdin"))
    }

    /// Refuses what would otherwise pack something else than the user meant.
    fn check(&self) -> Outcome<()> {
        if self.directory.len() > 1 {
            let failure = Failure::new("-C is given more than once");
            return Err(failure.hint("unlike in tar, one -C applies to every PATH"));
        }
        if self.stdin_name.is_some() && !self.has_stdin() {
            let failure = Failure::new("--stdin-name is given, but standard input is not packed");
            return Err(failure.hint("add - as a PATH"));
        }
        Ok(())
    }

    /// Adds a hint if the output has grown too large, or a path is missing for a likely reason.
    pub fn failure(&self, error: &hfa::Error, subject: &str) -> Failure {
        let failure = Failure::of(error, subject);
        let is_too_large = |cause: &io::Error| cause.kind() == io::ErrorKind::FileTooLarge;
        if error.kind() == ErrorKind::Write && error.io_error().is_some_and(is_too_large) {
            return failure.hint("--volume-size sets the size of the largest file");
        }
        let Some(path) = error.path().filter(|_| error.is_not_found()) else { return failure };
        let trimmed = os::path_of(path.trim_ascii());
        if path != path.trim_ascii() && self.resolve(trimmed).symlink_metadata().is_ok() {
            let end = if path.trim_ascii_end() == path { "starts" } else { "ends" };
            let (path, trimmed) = (hfa::escape(path), streams::shown(trimmed));
            return failure.hint(format!("'{path}' {end} with a space, and '{trimmed}' exists"));
        }
        failure
    }

    fn resolve(&self, path: &Path) -> PathBuf {
        self.directory.first().map_or(Path::new("."), PathBuf::as_path).join(path)
    }
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let packing = &args.packing;
    let pack = packing.pack(IfListIsEmpty::Warn, common)?;
    let path = match &args.output {
        Some(path) => Ok(path.clone()),
        None => default_output(packing),
    };
    let output = path.as_deref().unwrap_or(Path::new("-"));
    let opener = packing.encoding.opener(common)?;
    let (options, manifest) =
        args.chain.prepare(&packing.encoding, output, &opener, false, common)?;
    let mut pack = pack.options(packing.adjust(options.clone()));

    if packing.dry_run {
        if let Some(path) = path.ok().filter(|path| !is_dash(path)) {
            options
                .check_output(&Location::new(&path))
                .map_err(|error| Failure::of(&error, "pack"))?;
            pack = pack.ignore(path);
        }
        let mut console = Console::dry_run(common, "pack");
        let report = pack.dry_run(&mut console).map_err(|error| packing.failure(&error, "pack"))?;
        return console.close(&report, format!("would pack {}", human::totals(&report)), json!({}));
    }
    let path = path?;
    let output =
        streams::open_output(&path, args.force, &opener.context, |old| options.check_output(old))?;
    let name = streams::output_name(&path);
    opener.warn(&name, streams::seems_remote(&path).then_some(streams::NOT_REMOTE));
    if let Some(format) = format_by_suffix(&path).filter(|_| !common.quiet) {
        print_message(Label::Warning, format_args!("{name}: will be an hfa archive, not {format}"));
        print_message(
            Label::Hint,
            "end its name in .hfa; `hfa export` turns an archive into a tar or a zip",
        );
    }
    let mut console = Console::with_progress(common, &name, !streams::is_stdout(&path));
    let report =
        pack.save(output, &mut console).and_then(|report| commit_manifest(manifest, report));
    let report = report.map_err(|error| packing.failure(&error, &name))?;
    let line = format!("{name}: packed {}", human::totals_written(&report));
    console.close(&report, line, summary(&report, args.chain.base.is_some()))
}

/// The keys that a pack adds to the JSON summary.
pub fn summary(report: &Report, counts_changes: bool) -> Value {
    let mut summary = json!({
        "archive_size": report.written(),
        "changed": report.changed(),
        "unreadable": report.unreadable(),
        "vanished": report.vanished(),
        "skipped": report.skipped(),
    });
    if counts_changes {
        summary["added"] = report.added().into();
        summary["modified"] = report.modified().into();
        summary["removed"] = report.removed().into();
        summary["new_size"] = report.new_size().into();
        summary["seconds"] = (report.elapsed().as_millis() as f64 / 1000.0).into();
    }
    summary
}

/// Makes the entry for standard input. Its mode is private, as that of a dump usually is.
fn stdin_entry(name: &OsStr) -> Entry {
    let owner = os::own_owner();
    Entry::file(os::slashed(name.as_ref()))
        .with_mode(0o600)
        .with_mtime(SystemTime::now())
        .with_owner(owner)
}

fn default_output(args: &Packing) -> Outcome<PathBuf> {
    let sources = (&args.paths[..], &args.renamed[..], &args.command[..], &args.files_from[..]);
    let path = match sources {
        ([path], [], [], []) if is_dash(path) => Path::new(args.stdin_name()),
        ([path], [], [], []) | ([], [path, _], [], []) => path,
        ([], [], [name, _], []) => Path::new(name),
        _ => {
            let failure = Failure::new("an archive of several paths needs a name");
            return Err(failure.hint(naming_hint(args)));
        }
    };
    let resolved = args.resolve(path).canonicalize();
    let name = path.file_name().or(resolved.as_ref().ok().and_then(|path| path.file_name()));
    let mut name = name.unwrap_or(OsStr::new("root")).to_owned();
    name.push(".hfa");
    Ok(name.into())
}

/// Makes the hint to use `-o`. It looks for an archive's name in the first path, where tar and zip
/// take it, and in the last, where cp takes its target.
fn naming_hint(args: &Packing) -> String {
    let is_archive = |path: &&PathBuf| {
        path.extension().is_some_and(|suffix| suffix == "hfa") || format_by_suffix(path).is_some()
    };
    let Some(archive) = args.paths.first().into_iter().chain(args.paths.last()).find(is_archive)
    else {
        return "give it one with -o".into();
    };
    if archive.exists() {
        return crate::habits::NEVER_CHANGED.into();
    }
    let others = args.paths.iter().filter(|path| *path != archive);
    let others = String::from_iter(others.map(|path| format!("{} ", streams::shown(path))));
    format!("the archive's name follows -o: hfa pack {others}-o {}", streams::shown(archive))
}

/// What other programs would take a file of this name for.
fn format_by_suffix(path: &Path) -> Option<&'static str> {
    let suffix_of = |path: &Path| Some(path.extension()?.to_str()?.to_ascii_lowercase());
    let is_in_tar = suffix_of(&path.with_extension("")).is_some_and(|suffix| suffix == "tar");
    match &*suffix_of(path)? {
        "tar" | "tgz" | "tbz" | "tbz2" | "txz" | "tzst" => Some("a tar"),
        "gz" | "bz2" | "xz" | "zst" | "lz" | "lz4" | "lzma" | "z" if is_in_tar => Some("a tar"),
        "gz" | "bz2" | "xz" | "zst" | "zip" | "7z" => Some("what its suffix says"),
        _ => None,
    }
}
