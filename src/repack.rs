//! From one archive to another, under other options.

use std::io::Write;

use crate::dedup::trust;
use crate::destination;
use crate::destination::Guard;
use crate::destination::Product;
use crate::entry::{Entry, EntryKind};
use crate::error::Reason;
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::name;
use crate::omission::Omissions;
use crate::read::{Archive, Entries, Rewriter, Selection, each_span};
use crate::report::observe;
use crate::report::{Notice, Observer, Report, Reporter};
use crate::write::options::WriteOptions;
use crate::write::pipeline::Pipeline;
use crate::write::writer::FileWriter;

/// Copies an archive's entries into a new one, which needs none of its bases. On the way it can
/// change the level, the parity, the keys or the format.
///
/// A damaged entry is reported and left out, and the copy records that.
///
/// ```
/// use hfa::{Archive, Pack, Repack, WriteOptions};
/// # let mut bytes = Vec::new();
/// # let options = WriteOptions::new().dedup(true);
/// # let _ = Pack::new().path("src/format").options(options).write_to(&mut bytes, &mut ())?;
///
/// let (mut archive, mut copy) = (Archive::from_source(bytes)?, Vec::new());
/// let repack = Repack::new().options(WriteOptions::new().parity_percent(5.0));
/// assert!(repack.write_to(&mut archive, &mut copy, &mut ())?.is_ok());
/// assert_eq!(Archive::from_source(copy)?.info(&mut ())?.0.version, Some(1));
/// # Ok::<(), hfa::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Repack {
    selection: Selection,
    options: WriteOptions,
    decrypts: bool,
}

impl Repack {
    /// Every entry, with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes only these entries, and the folders above them.
    pub fn select(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Sets how the copy is written. Nothing of that is taken from the original but its label, its
    /// date and its host.
    pub fn options(self, options: WriteOptions) -> Self {
        Self { options, ..self }
    }

    /// Allows the copy of an encrypted archive to be in the clear, which is otherwise refused.
    pub fn decrypt(self, yes: bool) -> Self {
        Self { decrypts: yes, ..self }
    }

    /// Reads `archive` and writes the copy to `out`. If the copy is to be signed, the original is
    /// checked against the same key, unless signers have proved it. Failing both, there is a note.
    pub fn write_to(
        self,
        archive: &mut Archive,
        out: impl Write,
        observer: &mut dyn Observer,
    ) -> Result<Report> {
        if archive.is_encrypted() && !self.options.is_encrypted() && !self.decrypts {
            let error = Error::invalid("is encrypted, and its copy would be in the clear");
            return Err(error.for_reason(Reason::WouldDecrypt));
        }
        observe(observer, |reporter| {
            let mut proved = self.prove(archive, reporter)?;
            let archive = proved.as_mut().unwrap_or(archive);
            archive.sources()?;
            let guard = Guard::default().reading(archive)?.writing(&self.options);
            destination::write(out, guard, Product::Archive, reporter, |out, reporter| {
                self.write(archive, out, reporter)
            })
        })
    }

    /// A new signature vouches for the original, so its key proves that if signers have not.
    fn prove(&self, archive: &mut Archive, reporter: &mut Reporter<'_>) -> Result<Option<Archive>> {
        let key = self.options.signing_key.as_ref().filter(|_| archive.signer().is_none());
        let Some(key) = key else { return Ok(None) };
        let proved = trust::proved_by(archive, key)?;
        if proved.is_none() {
            let why = "the original is not proved by this key, and the new signature vouches for \
                       it all the same";
            reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, why)));
        }
        Ok(proved)
    }

    fn write(
        self,
        archive: &mut Archive,
        out: &mut dyn Write,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let before = archive.description()?;
        let label = match (&before.summary, &before.origin) {
            (Some(summary), _) => &summary.label[..],
            (None, origin) => origin.as_ref().map_or(&[][..], |origin| &origin.label),
        };
        let options = destination::with_present_base(&self.options, out)?;
        let options = options.inheriting_label(label).beside_a_reader();
        let mut hints = archive.hints();
        let is_whole = self.selection.takes_everything();
        // From a file, only the entry that stands is copied.
        let has_replacements = archive.is_stream();
        (hints.may_replace, hints.is_whole_folder) =
            (has_replacements, hints.is_whole_folder && is_whole);
        let mut pipeline = Pipeline::new(out, &options, hints)?;
        archive.root_folder()?.map_or(Ok(()), |folder| pipeline.add_root_folder(folder))?;

        reporter.lost = Some(Omissions::default());
        let mut notices = Vec::new();
        let mut copy =
            RepackedCopy { pipeline, written: Reporter::new(&mut notices), has_replacements };
        let passed = archive.rewrite(&self.selection, &mut copy, reporter)?;
        // A stream, or a file whose trailer is lost, describes itself only once it has been read.
        let passed = passed.unwrap_or_default();
        if let Some(origin) = before.origin.or(passed.origin) {
            copy.pipeline.date_like(origin);
        }
        let original = before.omissions.or(passed.omissions);
        let omissions = reporter.lost.take().unwrap_or_default().added_to(original);
        copy.pipeline.finish_with(omissions.as_ref(), &mut copy.written)?;
        reporter.report.written = copy.written.report.written;
        notices.into_iter().for_each(|notice| reporter.notice(notice));
        Ok(())
    }
}

/// The archive that is being written.
struct RepackedCopy<'a, 'b> {
    pipeline: Pipeline<&'a mut dyn Write>,
    /// Its own, since the reader already counts each entry.
    written: Reporter<'b>,
    has_replacements: bool,
}

impl Rewriter for RepackedCopy<'_, '_> {
    fn member(
        &mut self,
        entry: &Entry,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<bool> {
        let mut entry =
            Entry { replaces: entry.replaces && self.has_replacements, ..entry.clone() };
        if entry.kind == EntryKind::Hardlink {
            entry.target = name::canonical(&entry.target).into();
        }
        let (mut file, written) = (FileWriter::new(&mut self.pipeline, entry), &mut self.written);
        let is_sound = each_span(entries, reporter, |span| match span {
            Span::Data(data) => file.data(data, written),
            Span::Zeros(len) => file.zeros(len, written),
        })?;
        if is_sound { file.finish(written) } else { file.abandon(written) }.map(|()| is_sound)
    }

    fn folder_above(&mut self, folder: Entry) -> Result<()> {
        FileWriter::new(&mut self.pipeline, Entry { replaces: false, ..folder })
            .finish(&mut self.written)
    }
}
