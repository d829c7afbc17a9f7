//! From an archive to a tar.
//!
//! A tar gives a member's size and holes before its content, and cannot take a member back. So a
//! small file is decoded whole before its header is written, and a large one is decoded twice:
//! first to check it, then to copy it. A stream cannot be read twice; see [`Exporter::file`].

use std::io::Write;
use std::ops::Range;
use std::path::Path;

use super::compress::CompressorProcess;
use super::held::{HeldFile, MOST_IN_MEMORY};
use super::sparse::Map;
use super::writer::TarWriter;
use super::zip_export;
use crate::destination;
use crate::destination::Guard;
use crate::destination::Output;
use crate::destination::Product;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::read::{Archive, Entries, Layout, Rewriter, Selection, Selector, each_span};
use crate::report::observe;
use crate::report::{Observer, Report, Reporter};

/// Turns an archive into a PAX tar, without unpacking it.
///
/// A damaged entry is reported and left out. A hard link whose target is not selected, or has lost
/// its path to another entry, gets the content, unless the archive is a stream.
///
/// From a stream, a file with more than 32 MiB of data is held in a temporary file if it has holes
/// or was packed from a stream. Any other is passed on as it comes, and if it then proves damaged,
/// the export ends with an error and the tar is cut short inside that member.
///
/// ```
/// use hfa::{Archive, Export, Selection};
/// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
/// # writer.add_file(hfa::Entry::file("etc/motd"), &b"hello"[..])?;
/// # let mut archive = Archive::from_source(writer.finish()?)?;
///
/// let mut tar = Vec::new();
/// let export = Export::new().select(Selection::new().path("etc"));
/// assert!(export.write_to(&mut archive, &mut tar, &mut ())?.is_ok());
/// assert!(tar.starts_with(b"etc/motd"));
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Export {
    selection: Selection,
}

impl Export {
    /// An export of every entry.
    pub fn new() -> Self {
        Self::default()
    }

    /// Exports only these entries.
    pub fn select(self, selection: Selection) -> Self {
        Self { selection }
    }

    /// Reads `archive` and writes the tar to `out`.
    pub fn write_to(
        self,
        archive: &mut Archive,
        out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        destination::write_from(archive, out, Product::Tar, observer, |archive, out, reporter| {
            self.write(archive, out, false, reporter)
        })
    }

    /// Writes the tar and commits it. If `name` ends as that of a compressed tar does, such as in
    /// `.gz` or `.zst`, the program of that format compresses it, and must be on the `PATH`.
    ///
    /// If it ends in `.zip`, bsdtar writes a zip. Hard links then get the content of their targets,
    /// and whatever else a zip cannot hold is reported.
    pub fn save(
        self,
        archive: &mut Archive,
        mut output: Output,
        name: impl AsRef<Path>,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let Some(compressor) = CompressorProcess::for_name(name.as_ref())? else {
            return self.write_to(archive, output, observer);
        };
        observe(observer, |reporter| {
            archive.sources()?;
            output.check(&Guard::default().reading(archive)?)?;
            let is_for_zip = compressor.writes_zip();
            reporter.report.compressed = Some(
                compressor
                    .run(&mut output, |tar| self.write(archive, tar, is_for_zip, reporter))?,
            );
            destination::release(output, Product::Tar, reporter)
        })
    }

    fn write(
        self,
        archive: &mut Archive,
        mut out: &mut dyn Write,
        is_for_zip: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut run = Exporter {
            tar: TarWriter::new(&mut out),
            second_reader: archive.reopen(),
            held: HeldFile::default(),
            is_for_zip,
        };
        run.tar.has_raw_names = is_for_zip;
        archive.rewrite(&self.selection, &mut run, reporter)?;
        reporter.report.written = run.tar.finish()?;
        Ok(())
    }
}

struct Exporter<'a> {
    tar: TarWriter<&'a mut dyn Write>,
    /// Unless the archive is a stream.
    second_reader: Option<Archive>,
    held: HeldFile,
    /// The tar becomes a zip, so it must have nothing that a zip cannot hold.
    is_for_zip: bool,
}

impl Rewriter for Exporter<'_> {
    fn member(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        let fitted;
        let entry = if self.is_for_zip {
            fitted = zip_export::fit(entry, reporter);
            let Some(fitted) = &fitted else { return Ok(false) };
            fitted
        } else {
            entry
        };
        // A size of 0 may also be one that was not known.
        if entry.kind == EntryKind::File && !(1..=MOST_IN_MEMORY).contains(&entry.size) {
            return self.file(entry, entries, reporter);
        }
        self.hold_and_write(entry, entries, reporter)
    }

    fn holds_hard_links(&self) -> bool {
        !self.is_for_zip
    }
}

impl Exporter<'_> {
    /// A file that may be large. From a stream, only one without holes can go by the size that its
    /// writer expected; any other has to be seen whole first.
    fn file(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        let map = match entries.layout()? {
            Some(Layout::Known(whole, _)) if whole.size <= MOST_IN_MEMORY => None,
            Some(Layout::Known(whole, holes)) if self.second_reader.is_some() => {
                if !self.is_sound_ahead(entries)? {
                    return pass(entries, reporter);
                }
                Some(self.map_of(entry, whole.size, &holes))
            }
            _ if self.second_reader.is_some() => return pass(entries, reporter),
            None if entry.is_dense && entry.size > 0 => Some(Map::whole(entry.size)),
            _ => None,
        };
        match map {
            Some(map) => self.copy(entry, map, entries, reporter).map(|()| true),
            None => self.hold_and_write(entry, entries, reporter),
        }
    }

    fn is_sound_ahead(&mut self, entries: &Entries) -> Result<bool> {
        let Some((archive, (position, _))) = self.second_reader.as_mut().zip(entries.current())
        else {
            return Ok(false);
        };
        let mut nobody = ();
        let reporter = &mut Reporter::new(&mut nobody);
        let mut ahead = archive.entries_by(Selector::ids([position]), reporter)?;
        Ok(ahead.advance(reporter)?.is_some() && each_span(&mut ahead, reporter, |_| Ok(()))?)
    }

    fn hold_and_write(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        self.held.clear();
        let is_sound = each_span(entries, reporter, |span| self.held.push(span))?;
        if is_sound {
            self.tar.begin(entry, self.map_of(entry, self.held.size, &self.held.holes))?;
            self.held.replay(|span| self.tar.write_span(span))?;
        }
        Ok(is_sound)
    }

    /// Writes the header first. If the content then is not what it said, the tar cannot go on.
    fn copy(
        &mut self,
        entry: &Entry,
        map: Map,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let give_up = |kind, why| {
            let message =
                format!("{why}, so the tar ends inside it; export from a file to get the rest");
            Error::new(kind, message).at(&entry.path[..])
        };
        let changed = || give_up(ErrorKind::Changed, "changed while it was packed");
        self.tar.begin(entry, map)?;
        let is_sound = each_span(entries, reporter, |span| match self.tar.takes(span) {
            true => self.tar.write_span(span),
            false => Err(changed()),
        })?;
        match is_sound {
            true if self.tar.missing() == 0 => Ok(()),
            false if reporter.report.has_losses => Err(give_up(ErrorKind::Damaged, "not whole")),
            _ => Err(changed()),
        }
    }

    /// Runs of zeros in a file that had no holes are written out, as extracting does. bsdtar drops
    /// a hole at the end of a file, so for a zip all of them are.
    fn map_of(&self, entry: &Entry, size: u64, holes: &[Range<u64>]) -> Map {
        if entry.is_dense || self.is_for_zip { Map::whole(size) } else { Map::around(size, holes) }
    }
}

/// Reads past a file that is not whole, which reports what is wrong with it.
fn pass(entries: &mut Entries, reporter: &mut Reporter<'_>) -> Result<bool> {
    if each_span(entries, reporter, |_| Ok(()))? {
        let path = entries.current().map(|(_, entry)| entry.path.clone()).unwrap_or_default();
        reporter.loss(Error::damaged("left out: it does not read the same twice").at(path));
    }
    Ok(false)
}
