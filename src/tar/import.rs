//! From a tar to an archive.

use std::io::{Read, Write};

use super::decompress::Source;
use super::reader::{Member, TarReader};
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::format::header::Hints;
use crate::name::{self, NameSet};
use crate::report::{Notice, Observer, Report, Reporter};
use crate::write::options::WriteOptions;
use crate::write::pipeline::{Pipeline, check_limits};
use crate::write::writer::FileWriter;

/// Turns a tar into an archive, in one pass and without unpacking it.
///
/// It reads the ustar, GNU and PAX formats. A tar compressed with gzip, zstd, xz or bzip2 is read
/// through the program of that name, which must be on the `PATH`.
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
}

impl Import {
    /// An import with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets compression, parity and threads.
    pub fn options(self, options: WriteOptions) -> Self {
        Self { options }
    }

    /// Reads `tar` and writes the archive to `out`.
    ///
    /// A tar that is cut short or malformed is an error of the kind [`ErrorKind::InvalidInput`].
    /// After any error, what was written has no trailer, so no reader takes it for whole. To leave
    /// no file at all, write to an [`Output`](crate::Output) and commit it afterwards.
    pub fn write_to(
        self,
        tar: impl Read + Send + 'static,
        mut out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        self.run(TarReader::new(Source::open(tar)?), &mut out, Reporter::new(observer))
    }

    fn run(
        self,
        mut tar: TarReader<Source>,
        out: &mut dyn Write,
        mut reporter: Reporter<'_>,
    ) -> Result<Report> {
        let mut next = tar.next_member()?;
        let is_whole_folder = next.as_ref().is_some_and(|first| is_top_folder(&first.entry));
        let hints = Hints { may_replace: true, is_whole_folder, ..Hints::default() };
        let mut pipeline: Pipeline<_> = Pipeline::new(out, &self.options, hints)?;
        let mut names = Names::default();
        while let Some(Member { entry, notices }) = next {
            match names.admit(entry) {
                Ok(Some(entry)) => {
                    check_limits(&entry)?;
                    notices.into_iter().for_each(|notice| reporter.notice(notice));
                    copy(&mut tar, FileWriter::new(&mut pipeline, entry), &mut reporter)?;
                }
                Ok(None) => {}
                Err(error) => reporter.notice(Notice::incomplete(error)),
            }
            next = tar.next_member()?;
        }
        let (source, notice) = tar.finish()?;
        source.finish()?;
        notice.into_iter().for_each(|notice| reporter.notice(notice));
        pipeline.finish(&mut reporter)?;
        Ok(reporter.report)
    }
}

fn copy(
    tar: &mut TarReader<Source>,
    mut file: FileWriter<'_, impl Write, impl crate::write::batch::Source>,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    while let Some(span) = tar.next_span()? {
        match span {
            Span::Data(data) => file.data(data, reporter)?,
            Span::Zeros(len) => file.zeros(len, reporter)?,
        }
    }
    file.finish(reporter)
}

fn is_top_folder(entry: &Entry) -> bool {
    entry.kind == EntryKind::Dir && stored_name(&entry.path).is_some_and(|name| name.is_empty())
}

/// `None` if the path has a zero byte, or a `..` other than at its start.
fn stored_name(path: &[u8]) -> Option<Vec<u8>> {
    let parts: Vec<_> = name::components(path).skip_while(|part| part == b"..").collect();
    Some(parts.join(&b'/')).filter(|name| name.is_empty() || name::is_plain(name))
}

/// The names that are in the archive so far.
#[derive(Default)]
struct Names(NameSet);

impl Names {
    /// The entry under its stored name, nothing if it adds nothing, or why it is left out.
    fn admit(&mut self, mut entry: Entry) -> Result<Option<Entry>> {
        let left_out = |why: &str| {
            Error::new(ErrorKind::Skipped, format!("left out: {why}")).at(&entry.path[..])
        };
        let path = stored_name(&entry.path).ok_or_else(|| left_out("its name is not safe"))?;
        match entry.kind {
            EntryKind::Dir if path.is_empty() => return Ok(None),
            _ if path.is_empty() => return Err(left_out("it has no name")),
            EntryKind::Symlink if entry.target.is_empty() || entry.target.contains(&0) => {
                return Err(left_out("no symlink can have its target"));
            }
            EntryKind::Hardlink => {
                let target = stored_name(&entry.target).filter(|target| self.0.contains(target));
                entry.target = target.ok_or_else(|| {
                    let target = name::escape(&entry.target);
                    left_out(&format!("a hard link to '{target}', which is not in the archive"))
                })?;
                // That is how tar stores a file that it was given twice.
                if entry.target == path {
                    return Ok(None);
                }
            }
            _ => {}
        }
        Ok(Some(Entry { replaces: !self.0.insert(&path), path, ..entry }))
    }
}
