//! From a tar to an archive.

use std::io::{Read, Write};

use super::decompress::Decompressed;
use super::names::{Names, is_top_folder};
use super::reader::{Member, TarReader};
use super::zip_directory::ZipDirectory;
use crate::destination;
use crate::destination::Guard;
use crate::destination::Product;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::format::header::Hints;
use crate::name::escape;
use crate::report::observe;
use crate::report::{Notice, Observer, Report, Reporter};
use crate::store::Location;
use crate::write::options::WriteOptions;
use crate::write::pipeline::{Pipeline, check_limits};
use crate::write::writer::FileWriter;

/// Turns a tar into an archive, in one pass and without unpacking it.
///
/// It reads the V7, ustar, GNU, PAX and star formats. A compressed tar is read through the program
/// that made it, such as gzip, zstd, xz or bzip2, which must be on the `PATH`. A zip or a 7z
/// is read through bsdtar. Unless [`Self::tar_at`] names its file, it first goes into a temporary one.
///
/// A leading `/` or `../` is dropped from names, and a member with any other `..` is reported and
/// left out. Of two members with one name, the later counts.
///
/// ```
/// use hfa::{Archive, Import};
/// # let mut writer = hfa::Writer::new(Vec::new(), &hfa::WriteOptions::new())?;
/// # writer.add_file(hfa::Entry::file("etc/motd"), &b"hello"[..])?;
/// # let mut tar = Vec::new();
/// # let _ = hfa::Export::new().write_to(&mut Archive::from_source(writer.finish()?)?, &mut tar, &mut ())?;
/// # let tar = std::io::Cursor::new(tar);
///
/// let mut bytes = Vec::new();
/// assert!(Import::new().write_to(tar, &mut bytes, &mut ())?.is_ok());
/// let mut archive = Archive::from_source(bytes)?;
/// assert_eq!(std::io::read_to_string(archive.read_file("etc/motd")?)?, "hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Import {
    options: WriteOptions,
    tar_location: Option<Location>,
}

impl Import {
    /// An import with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets compression, parity and threads.
    pub fn options(self, options: WriteOptions) -> Self {
        Self { options, ..self }
    }

    /// Says which file the tar is, so that the archive never replaces it. A zip or a 7z is then
    /// read from that file.
    pub fn tar_at(self, location: Location) -> Self {
        Self { tar_location: Some(location), ..self }
    }

    /// Fails as the import would if its output were to replace `location`.
    pub fn check_output(&self, location: &Location) -> Result<()> {
        self.guard().check_replacing(&self.options.context, location)
    }

    fn guard(&self) -> Guard {
        Guard::default().reading_file(self.tar_location.as_ref()).writing(&self.options)
    }

    /// Reads `tar` and writes the archive to `out`.
    ///
    /// A tar that is malformed, or cut short inside a member, is an error of the kind
    /// [`ErrorKind::InvalidInput`]. One that may have been cut between two members gives an archive,
    /// and a report that is not [ok](Report::is_ok).
    ///
    /// After any error, what was written has no trailer, so no reader takes it for whole. To leave
    /// no file at all, write to an [`Output`](crate::Output) and commit it afterwards.
    pub fn write_to(
        self,
        tar: impl Read + Send + 'static,
        out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        let guard = self.guard();
        observe(observer, |reporter| {
            destination::write(out, guard, Product::Archive, reporter, |out, reporter| {
                let (tar, directory) = Decompressed::open(tar, self.tar_location.as_ref())?;
                self.run(TarReader::new(tar), directory, out, reporter)
            })
        })
    }

    fn run(
        self,
        mut tar: TarReader<Decompressed>,
        mut zip_directory: Option<ZipDirectory>,
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut next = tar.next_member()?;
        let root = next.as_ref().map(|first| &first.entry).filter(|it| is_top_folder(it)).cloned();
        let is_whole_folder = root.is_some();
        let hints = Hints { may_replace: true, is_whole_folder, ..Hints::default() };
        let options = destination::with_present_base(&self.options, out)?;
        let mut pipeline: Pipeline<_> = Pipeline::new(out, &options, hints)?;
        root.map_or(Ok(()), |folder| pipeline.add_root_folder(folder))?;
        let mut names = Names::default();
        while let Some(Member { mut entry, notices, is_continued }) = next {
            if let Some(directory) = &mut zip_directory {
                directory.tick_off(&mut entry)?;
            }
            let admitted = match is_continued {
                true => Err(continued(entry)),
                false => names.admit(entry),
            };
            match admitted {
                Ok(Some(entry)) => {
                    check_limits(&entry)?;
                    notices.into_iter().for_each(|notice| reporter.notice(notice));
                    add(entry, &mut tar, &mut pipeline, &mut names, reporter)?;
                }
                Ok(None) => {}
                Err(error) => reporter.notice(super::loss(error)),
            }
            next = tar.next_member()?;
        }
        let (source, about_tar) = tar.finish()?;
        let about_compression = source.finish()?;
        zip_directory.map_or(Ok(()), ZipDirectory::finish)?;
        about_tar.into_iter().chain(about_compression).for_each(|notice| reporter.notice(notice));
        pipeline.finish(reporter).map(drop)
    }
}

fn continued(entry: Entry) -> Error {
    Error::new(ErrorKind::Skipped, "left out: its start is in an earlier volume").at(entry.path)
}

/// Adds the current member.
///
/// A hard link may come with data. If that repeats its target's, it is a link like any other.
/// Otherwise it is the newer content of both names, as in bsdtar.
fn add(
    entry: Entry,
    tar: &mut TarReader<Decompressed>,
    pipeline: &mut Pipeline<impl Write>,
    names: &mut Names,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let path = entry.path.clone();
    if entry.kind != EntryKind::Hardlink {
        let mut file = FileWriter::new(pipeline, entry);
        names.insert(&path, copy(tar, &mut file, reporter)?);
        return file.finish(reporter);
    }
    let mut link = Entry { size: 0, is_dense: false, ..entry.clone() };
    let mut crc = names.crc(&link.target).unwrap_or_default();
    if entry.size > 0 {
        let as_file = Entry { kind: EntryKind::File, target: Vec::new(), ..entry };
        let mut file = FileWriter::new(pipeline, as_file);
        if std::mem::replace(&mut crc, copy(tar, &mut file, reporter)?) == crc {
            file.abandon(reporter)?;
        } else {
            file.finish(reporter)?;
            let target = escape(&link.target).to_string();
            let message = format!("a hard link whose data replaces that of '{target}'");
            reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, message).at(&path[..])));
            names.insert(&link.target, crc);
            link = Entry { path: link.target, target: link.path, replaces: true, ..link };
        }
    }
    names.insert(&path, crc);
    FileWriter::new(pipeline, link).finish(reporter)
}

/// Returns the CRC of the data, in which holes have no part.
fn copy(
    tar: &mut TarReader<Decompressed>,
    file: &mut FileWriter<'_, impl Write, impl crate::write::batch::Source>,
    reporter: &mut Reporter<'_>,
) -> Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    while let Some(span) = tar.next_span()? {
        match span {
            Span::Data(data) => {
                crc.update(data);
                file.data(data, reporter)?;
            }
            Span::Zeros(len) => file.zeros(len, reporter)?,
        }
    }
    Ok(crc.finalize())
}
