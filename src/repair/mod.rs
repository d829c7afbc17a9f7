//! Writing a sound archive from a damaged one.

mod census;
mod survivors;

use std::io::Write;
use std::sync::Arc;

use crate::base::cancel;
use crate::base::read_at::{ReadAt, fill_at};
use crate::context::Context;
use crate::crypto::{Keys, no_key};
use crate::destination::{self, Guard};
use crate::error::{Error, ErrorKind, Result};
use crate::omission::Omissions;
use crate::read::Archive;
use crate::report::observe;
use crate::report::{Notice, Observer, Report, Reporter, Severity};
use crate::store::Object;

/// Writes a sound copy of `archive`, which is not a stream, to `out`.
///
/// Within the reach of its parity, the copy is the original, byte for byte. Otherwise it holds
/// all that survives. The report judges the copy: damage is a note, and it is
/// [`Severity::Incomplete`] if entries are lost. If none survives, that is an error.
///
/// If `out` is an [`Output`](crate::Output) on a local disk, the copy is read back and verified
/// before it gets its name.
///
/// The copy of an encrypted archive is encrypted, to the same keys. Beyond the reach of its parity
/// that takes one of them, and a signature is lost.
pub fn repair(
    archive: &mut Archive,
    out: impl Write,
    observer: &mut dyn Observer,
) -> Result<Report> {
    // An archive is repaired by itself: damage to a base is for that base's repair.
    let alone = archive.reopen().map(|archive| archive.without_bases(true));
    let mut archive =
        alone.ok_or_else(|| Error::invalid("repair needs a file: it cannot work on a stream"))?;
    observe(observer, |reporter| {
        let guard = Guard::default().reading(&mut archive)?;
        let write = if archive.is_locked() { write_without_key } else { write_sound_copy };
        let context = archive.context.clone().keys(Keys::of_writer(archive.secret(), None));
        destination::write_checked(
            out,
            guard,
            reporter,
            |out, reporter| write(&mut archive, out, reporter),
            |written| check_copy(&context, written),
        )
    })
}

/// Fails unless the copy is sound. The original was read once to judge it and once to copy it, and
/// a failing disk need not give the same bytes twice.
fn check_copy(context: &Context, written: Arc<dyn ReadAt>) -> Result<()> {
    if is_sound(Archive::of(context, Object::Seekable(written)))? {
        return Ok(());
    }
    Err(Error::damaged("its copy does not read back as sound, and is discarded"))
}

/// Whether an archive opens and verifies by itself. Only a failure to tell is an error.
fn is_sound(archive: Result<Archive>) -> Result<bool> {
    match archive.and_then(|archive| archive.without_bases(true).verify(&mut ())) {
        Err(error) if matches!(error.kind(), ErrorKind::Read | ErrorKind::Cancelled) => Err(error),
        report => Ok(report.is_ok_and(|report| report.is_ok())),
    }
}

fn write_without_key(
    archive: &mut Archive,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let is_intact = archive.verify(&mut AsNotes(reporter.observer))?.is_ok();
    let beyond = || no_key("parity cannot mend all of it, and to save the rest takes its key");
    copy(&*original(archive, is_intact)?.ok_or_else(beyond)?, out, reporter)
}

fn write_sound_copy(
    archive: &mut Archive,
    out: &mut dyn Write,
    reporter: &mut Reporter<'_>,
) -> Result<()> {
    let mut as_notes = AsNotes(reporter.observer);
    let mut check = Reporter { lost: Some(Omissions::default()), ..Reporter::new(&mut as_notes) };
    let damaged = archive.find_losses(&mut check)?;
    let (found, lost) = (check.report, check.lost.unwrap_or_default());
    if found.has_losses && found.entries == 0 {
        return Err(Error::damaged("no entry survives, so there is nothing to repair"));
    }
    if !found.has_losses
        && let Some(original) = original(archive, found.is_ok())?
    {
        (reporter.report.entries, reporter.report.bytes) = (found.entries, found.bytes);
        return copy(&*original, out, reporter);
    }
    if is_signed(archive)? {
        let message = "its records have to move, so the copy is not signed";
        reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, message)));
    }
    // The observer has had these as notes, but they do make the copy incomplete.
    reporter.report.counts[Severity::Incomplete as usize] +=
        if found.has_losses { lost.total().max(1) } else { 0 };
    let mut description = archive.salvaged_description()?;
    description.omissions = lost.added_to(description.omissions);
    survivors::write(archive, &damaged, description, out, reporter)
}

/// The bytes of the archive as it was written, if it `is_intact` or its parity can make it so.
fn original(archive: &Archive, is_intact: bool) -> Result<Option<Arc<dyn ReadAt>>> {
    let Some(seekable) = archive.seekable() else { return Ok(None) };
    if is_intact {
        return Ok(Some(Arc::clone(&seekable.raw)));
    }
    let mended = seekable.as_written()?;
    let copy = Archive::of(&archive.context, Object::Seekable(Arc::clone(&mended)));
    // Parity is not sealed, and must not turn an encrypted archive into another.
    if copy.as_ref().is_ok_and(|copy| copy.claimed_id() != archive.claimed_id()) {
        return Ok(None);
    }
    Ok(is_sound(copy)?.then_some(mended))
}

fn copy(source: &dyn ReadAt, out: &mut dyn Write, reporter: &mut Reporter<'_>) -> Result<()> {
    let (mut buffer, written) = (vec![0; 1 << 20], &mut reporter.report.written);
    loop {
        cancel::check()?;
        let count = fill_at(source, &mut buffer, *written).map_err(Error::read)?;
        out.write_all(&buffer[..count]).map_err(Error::write)?;
        *written += count as u64;
        if count < buffer.len() {
            return Ok(());
        }
    }
}

/// Passes on the check of the original. A repair is judged by its copy, so damage is only a note,
/// and each entry is named when it is written.
struct AsNotes<'a>(&'a mut dyn Observer);

impl Observer for AsNotes<'_> {
    fn notice(&mut self, notice: Notice) {
        self.0.notice(if notice.severity > Severity::Note {
            Notice::note(notice.error)
        } else {
            notice
        });
    }

    fn total(&mut self, bytes: u64) {
        self.0.total(bytes);
    }

    fn progress(&mut self, bytes: u64) {
        self.0.progress(bytes);
    }
}

/// A signature is over the records where they are.
fn is_signed(archive: &Archive) -> Result<bool> {
    Ok(archive.signer().is_some() || archive.salvaged_description()?.signer.is_some())
}
