//! Writing a sound archive from a damaged one.

mod survivors;

use std::io::Write;
use std::sync::Arc;

use crate::base::read_at::{ReadAt, fill_at};
use crate::crypto::no_key;
use crate::error::{Error, ErrorKind, Result};
use crate::omission::LossRecorder;
use crate::read::Archive;
use crate::report::{Notice, Observer, Report, Reporter, Severity};
use crate::write::handover;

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
    // An archive is repaired by itself: damage to a base is for that base's repair.
    let mut alone = archive.reopen().map(|archive| archive.without_bases(true));
    let Some((seekable, archive)) =
        alone.as_mut().and_then(|it| Some((Arc::clone(it.seekable()?), it)))
    else {
        return Err(Error::invalid("repair needs a file: it cannot work on a stream"));
    };
    let mut as_notes = LossRecorder::of_repair(observer);
    if archive.is_locked() {
        let original = match archive.verify(&mut as_notes)?.is_ok() {
            true => Some(Arc::clone(&seekable.raw)),
            false => if_sound(seekable.as_written()?, archive)?,
        };
        let beyond = || no_key("parity cannot mend all of it, and to save the rest takes its key");
        let mut reporter = Reporter::new(observer);
        reporter.report.written = copy(&*original.ok_or_else(beyond)?, &mut out, &mut reporter)?;
        return handover::release(out).map(|()| reporter.report);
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
    let omissions = as_notes.added_to(archive.description()?.omissions);
    let mut reporter = Reporter::new(observer);
    match original {
        Some(original) => {
            (reporter.report.entries, reporter.report.bytes) = (found.entries, found.bytes);
            reporter.report.written = copy(&*original, &mut out, &mut reporter)?;
        }
        None => {
            if is_signed(archive)? {
                let message = "its records have to move, so the copy is not signed";
                reporter.notice(Notice::note(Error::new(ErrorKind::Metadata, message)));
            }
            survivors::write(archive, &damaged, omissions.as_ref(), &mut out, &mut reporter)?;
        }
    }
    if found.has_losses {
        reporter.report.worst = reporter.report.worst.max(Some(Severity::Incomplete));
    }
    handover::release(out).map(|()| reporter.report)
}

fn if_sound(source: Arc<dyn ReadAt>, of: &Archive) -> Result<Option<Arc<dyn ReadAt>>> {
    let copy = Archive::from_shared(Arc::clone(&source)).and_then(|it| it.keys(of.keys.clone()));
    // Parity is not sealed, and must not turn an encrypted archive into another.
    if copy.as_ref().is_ok_and(|copy| copy.claimed_id() != of.claimed_id()) {
        return Ok(None);
    }
    match copy.and_then(|it| it.threads(of.threads).without_bases(true).verify(&mut ())) {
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

/// A signature is over the records where they are.
fn is_signed(archive: &Archive) -> Result<bool> {
    Ok(archive.signer().is_some() || archive.description()?.signer.is_some())
}
