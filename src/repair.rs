//! Writing a sound archive from a damaged one.

use std::collections::HashSet;
use std::io::Write;
use std::sync::Arc;

use crate::base::read_at::{ReadAt, fill_at};
use crate::codec::block::compress::TOP_LEVEL;
use crate::crypto::no_key;
use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::format::extent::Span;
use crate::name::{NameSet, escape};
use crate::read::Archive;
use crate::read::Decoded;
use crate::read::Decoding;
use crate::read::Depth;
use crate::read::{EntryId, Selector};
use crate::report::{Notice, Observer, Report, Reporter, Severity};
use crate::write::handover;
use crate::write::options::WriteOptions;
use crate::write::pipeline::Pipeline;
use crate::write::segment::Blocks;
use crate::write::writer::FileWriter;

/// Writes a sound copy of `archive`, which is not a stream, to `out`.
///
/// Within the reach of its parity, the copy is the original, byte for byte. Otherwise it holds
/// all that survives. The report judges the copy: damage is a note, and it is
/// [`Severity::Incomplete`] if entries are lost. If none survives, that is an error.
///
/// The copy of an encrypted archive is encrypted, to the same keys. Beyond the reach of its parity
/// that takes one of them, and a signature is lost.
pub fn repair(
    archive: &mut Archive,
    mut out: impl Write,
    observer: &mut dyn Observer,
) -> Result<Report> {
    let Some(seekable) = archive.seekable().cloned() else {
        return Err(Error::invalid("repair needs a file: it cannot work on a stream"));
    };
    let mut as_notes = DamageAsNotes(observer);
    if archive.is_locked() {
        let original = match archive.verify(&mut as_notes)?.is_ok() {
            true => Some(Arc::clone(&seekable.raw)),
            false => if_sound(seekable.as_written()?, archive)?,
        };
        let beyond = || no_key("parity cannot mend all of it, and to save the rest takes its key");
        let mut reporter = Reporter::new(observer);
        reporter.report.written = copy(&*original.ok_or_else(beyond)?, &mut out, &mut reporter)?;
        return Ok(reporter.report);
    }
    let mut check = Reporter::new(&mut as_notes);
    let damaged = archive.find_losses(&mut check)?;
    let found = check.report;
    if found.has_losses && found.entries == 0 {
        return Err(Error::damaged("no entry survives, so there is nothing to repair"));
    }

    let original = match (found.is_ok(), found.has_losses) {
        (true, _) => Some(Arc::clone(&seekable.raw)),
        (_, true) => None,
        _ => if_sound(seekable.as_written()?, archive)?,
    };
    let mut reporter = Reporter::new(observer);
    match original {
        Some(original) => {
            (reporter.report.entries, reporter.report.bytes) = (found.entries, found.bytes);
            reporter.report.written = copy(&*original, &mut out, &mut reporter)?;
        }
        None => rewrite(archive, &damaged, &mut out, &mut reporter)?,
    }
    if found.has_losses {
        reporter.report.worst = reporter.report.worst.max(Some(Severity::Incomplete));
    }
    handover::release(out).map(|()| reporter.report)
}

struct DamageAsNotes<'a>(&'a mut dyn Observer);

impl Observer for DamageAsNotes<'_> {
    fn notice(&mut self, notice: Notice) {
        self.0.notice(Notice::note(notice.error));
    }

    fn total(&mut self, bytes: u64) {
        self.0.total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.0.progress(bytes);
    }

    fn is_cancelled(&mut self) -> bool {
        self.0.is_cancelled()
    }
}

fn if_sound(source: Arc<dyn ReadAt>, of: &Archive) -> Result<Option<Arc<dyn ReadAt>>> {
    let copy = Archive::from_shared(Arc::clone(&source)).and_then(|it| it.keys(of.keys.clone()));
    // Parity is not sealed, and must not turn an encrypted archive into another.
    if copy.as_ref().is_ok_and(|copy| copy.claimed_id() != of.claimed_id()) {
        return Ok(None);
    }
    match copy.and_then(|it| it.threads(of.threads).verify(&mut ())) {
        Err(error) if error.kind() == ErrorKind::Read => Err(error),
        // Whatever else is wrong with these bytes, the archive is then written anew.
        report => Ok(report.is_ok_and(|report| report.is_ok()).then_some(source)),
    }
}

fn copy(source: &dyn ReadAt, out: &mut dyn Write, reporter: &mut Reporter<'_>) -> Result<u64> {
    let (mut buffer, mut offset) = (vec![0; 1 << 20], 0);
    loop {
        reporter.check_cancelled()?;
        let count = fill_at(source, &mut buffer, offset).map_err(Error::read)?;
        out.write_all(&buffer[..count]).map_err(Error::write)?;
        offset += count as u64;
        if count < buffer.len() {
            return out.flush().map(|()| offset).map_err(Error::write);
        }
    }
}

/// Segments that are whole are copied. Only the survivors of the others are compressed again.
fn rewrite(
    archive: &mut Archive,
    damaged: &HashSet<EntryId>,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let mut options = WriteOptions::new().threads(archive.threads).under(archive.secret().cloned());
    options.memory = archive.memory.half();
    if let Some(header) = archive.header {
        let parity = f64::from(header.parity.min(1000)) / 10.0;
        options = options
            .method(header.method)
            .level(header.level.clamp(1, TOP_LEVEL))
            .parity_percent(parity);
    }
    if archive.signer().is_some() || archive.reopen().is_some_and(|mut it| is_signed(&mut it)) {
        let message = "its records have to move, so the copy is not signed";
        reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, message)));
    }
    let mut hints = archive.hints();
    hints.may_replace |= archive.header.is_none();
    let mut pipeline: Pipeline<_> = Pipeline::new(out, &options, hints)?;
    archive.root_folder()?.map_or(Ok(()), |folder| pipeline.add_root_folder(folder))?;

    let mut nobody = ();
    let already_reported = &mut Reporter::new(&mut nobody);
    let catalogs = archive.catalogs(Selector::default(), Depth::Content, already_reported)?;
    let mut decoding = Decoding::new(catalogs, archive.threads, true);
    let mut survivors = NameSet::default();
    while let Some(decoded) = decoding.next(already_reported)? {
        let mut kept = Vec::new();
        for (index, item) in decoded.selected.wanted_items() {
            if damaged.contains(&decoded.selected.entry_id(index)) {
                survivors.remove(&item.entry.path);
            } else if decoded.failure(index).is_some() {
                return Err(Error::new(ErrorKind::Changed, "changed while it was repaired"));
            } else if item.entry.kind == EntryKind::Hardlink
                && !survivors.contains(&item.entry.target)
            {
                reporter.notice(lost_link(&item.entry));
            } else {
                survivors.insert(&item.entry.path);
                kept.push(index);
            }
        }
        write_survivors(decoded, &kept, &mut pipeline, reporter)?;
    }
    pipeline.finish_unaccounted(reporter).map(drop)
}

fn is_signed(archive: &mut Archive) -> bool {
    // The check before has reported whatever could go wrong here.
    archive.info(&mut ()).is_ok_and(|(info, _)| info.signer.is_some())
}

fn lost_link(link: &Entry) -> Notice {
    let message = format!("lost with '{}', to which it is a hard link", escape(&link.target));
    Notice::incomplete(Error::damaged(message).at(link.path.clone()))
}

fn write_survivors(
    decoded: Decoded,
    kept: &[usize],
    pipeline: &mut Pipeline<&mut dyn Write>,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let catalog = &decoded.selected.catalog;
    if kept.len() == catalog.items.len() {
        let len = catalog.packed();
        let blocks =
            decoded.payload.map(|bytes| Blocks { crc: crc32fast::hash(&bytes[..len]), bytes, len });
        return pipeline.copy(catalog, blocks.as_ref(), reporter);
    }
    for &index in kept {
        let mut file = FileWriter::new(pipeline, catalog.items[index].entry.clone());
        decoded.spans(index).try_for_each(|span| match span {
            Span::Data(data) => file.data(data, reporter),
            Span::Zeros(len) => file.zeros(len, reporter),
        })?;
        file.finish(reporter)?;
    }
    Ok(())
}
