//! `hfa list`.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use hfa::{Entry, EntryKind, escape};
use jiff::tz::TimeZone;

use crate::common::Common;
use crate::console::Console;
use crate::exit::{Code, Failure, Outcome, STDOUT};
use crate::options::Excludes;
use crate::{human, json, streams};

/// List the entries of an archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa list backup.hfa
  hfa list backup.hfa -l etc/ssh '*.conf'")]
pub struct Args {
    /// The archive; - is standard input
    archive: PathBuf,
    /// Only these entries and what is beneath them; a name or else a glob
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Add type and mode, owner, size, packed size, CRC and time
    #[arg(short, long)]
    long: bool,
    /// Print raw names, each ending in a zero byte
    #[arg(long, conflicts_with = "json")]
    null: bool,
    #[command(flatten)]
    excludes: Excludes,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let selection = args.excludes.selection(&args.paths)?;
    let (mut archive, name) = streams::open_archive(&args.archive, common)?;
    let mut out = BufWriter::with_capacity(64 << 10, streams::raw_stdout()?);
    let mut columns = (args.long || common.verbose).then(Columns::new);
    let print = |entry: &Entry| {
        if common.json {
            return writeln!(out, "{}", json::line(&json::entry(entry)));
        }
        if let Some(columns) = &mut columns {
            columns.print(entry, &mut out)?;
        }
        if args.null {
            return out.write_all(entry.path()).and_then(|()| out.write_all(b"\0"));
        }
        match entry.link_target().filter(|_| columns.is_some()).map(escape) {
            Some(target) if entry.kind() == EntryKind::Hardlink => {
                writeln!(out, "{} link to {target}", escape(entry.path()))
            }
            Some(target) => writeln!(out, "{} -> {target}", escape(entry.path())),
            None => writeln!(out, "{}", escape(entry.path())),
        }
    };
    archive
        .list(&selection, &mut Console::plain(common, &name), print)
        .map_err(|error| Failure::between(&error, &name, STDOUT))
        .and_then(|report| out.flush().map(|()| Code::of(&report)).map_err(Failure::stdout))
        .or_else(|failure| failure.unless_reader_left(Code::Done))
}

/// The columns of `--long`. They widen as they must, so that no entry waits for the others.
struct Columns {
    zone: TimeZone,
    widths: [usize; 3],
}

impl Columns {
    fn new() -> Self {
        Self { zone: TimeZone::system(), widths: [9, 7, 7] }
    }

    fn print(&mut self, entry: &Entry, out: &mut impl Write) -> io::Result<()> {
        let either =
            |name: Option<&[u8]>, id: u32| name.map_or(id.to_string(), |it| escape(it).to_string());
        let owner = entry.owner().map_or("-".into(), |owner| {
            format!("{}/{}", either(owner.user(), owner.uid()), either(owner.group(), owner.gid()))
        });
        let size = entry
            .device()
            .map_or(entry.size().to_string(), |(major, minor)| format!("{major},{minor}"));
        let (packed, crc) = match entry.kind() {
            EntryKind::File => (entry.packed_size().to_string(), format!("{:08x}", entry.crc32())),
            _ => ("-".into(), "-".into()),
        };
        for (width, text) in self.widths.iter_mut().zip([&owner, &size, &packed]) {
            *width = text.chars().count().max(*width);
        }
        let [a, b, c] = self.widths;
        let (mode, time) = (human::type_and_mode(entry), human::time(entry.mtime(), &self.zone));
        write!(out, "{mode} {owner:a$} {size:>b$} {packed:>c$} {crc:>8} {time:16} ")
    }
}
