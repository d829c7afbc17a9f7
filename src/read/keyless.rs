//! Checking an encrypted archive without its key: the frames, the CRCs and any signature.

use super::description::claimed_signer;
use super::open::OpenArchive;
use super::record::ending::Ending;
use super::record::input::Input;
use super::record::scanner::{Scanned, Scanner};
use crate::base::buffer::Buffer;
use crate::base::cancel;
use crate::crypto::sealed_len;
use crate::error::{Error, Result};
use crate::format::end::{self, End};
use crate::format::record::{Frame, Kind};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::format::trailer::Trailer;
use crate::report::Reporter;

/// The result of checking an archive's records as they are stored, without decrypting them.
#[derive(Default)]
pub(super) struct KeylessCheck {
    /// Whether there is damage that neither parity nor a correction made up for.
    pub(super) has_lasting_damage: bool,
    /// The bases, from the end record. `None` if that is lost.
    pub(super) bases: Option<Vec<BaseInfo>>,
    pub(super) signer: Option<String>,
    pub(super) size: u64,
    due: Trailer,
    ending: Ending,
}

/// Lists the bases of a locked archive, without their names. Returns `None` if the list is lost.
pub(super) fn bases_in_the_clear(file: &OpenArchive) -> Result<Option<Vec<BaseInfo>>> {
    let mut nobody = ();
    let reporter = &mut Reporter::new(&mut nobody);
    let from_tail = KeylessCheck::through_tail(file, reporter)?;
    Ok(from_tail
        .map_or_else(|| KeylessCheck::through((&file.seekable).into(), reporter), Ok)?
        .bases)
}

impl KeylessCheck {
    /// Reads only the end record and the signature. Returns `None` if damage prevents that.
    pub(super) fn through_tail(
        file: &OpenArchive,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Self>> {
        let (Some(tail), seekable) = (file.tail()?, &file.seekable) else { return Ok(None) };
        let mut walk = Self { size: Input::from(seekable).size()?, ..Self::default() };
        for kind in [Kind::END, Kind::SIGNATURE] {
            if !tail.read_records(kind, |stored| walk.read(kind, stored))? {
                return Ok(None);
            }
        }
        if walk.bases.is_none() {
            return Ok(None);
        }
        seekable.overcome_damage().for_each(|damage| reporter.damage(damage));
        Ok(Some(walk))
    }

    /// Reads every record. The progress is in bytes of the archive.
    pub(super) fn through(input: Input, reporter: &mut Reporter<'_>) -> Result<Self> {
        Self::through_some(input, |_| true, reporter)
    }

    /// As [`Self::through`], but skips each segment unless `is_wanted` takes its rank.
    pub(super) fn through_some(
        input: Input,
        is_wanted: impl Fn(u64) -> bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<Self> {
        if let Some(seekable) = input.seekable() {
            reporter.observer.total(input.size()?);
            seekable.raw.will_read(std::slice::from_ref(&(0..u64::MAX)));
        }
        let (mut walk, mut buffer) = (Self::default(), Buffer::default());
        let mut scanner = Scanner::new(input);
        let mut ranks = 0..;
        while let Some(frame) = walk.next_frame(&mut scanner, reporter)? {
            if frame.kind == Kind::SEGMENT && !ranks.next().is_some_and(&is_wanted) {
                walk.count(&frame);
                scanner.skip(&frame);
                continue;
            }
            let position = scanner.place.position;
            let outcome = scanner.checked_payload(&frame, &mut buffer)?;
            let fault = |fault| Error::damaged(format!("{} {fault}", frame.kind.description()));
            walk.count(&frame);
            if let Err(why) =
                outcome.map_err(fault).and_then(|stored| walk.read(frame.kind, stored))
            {
                walk.damage(format!("offset {position}: {why}"), reporter);
            }
            reporter.report.has_parity |= frame.kind == Kind::PARITY;
            reporter.observer.progress(frame.record_size());
            if frame.kind == Kind::TRAILER {
                let end = scanner.place.position;
                if !scanner.input.peek(end, 1)?.is_empty() {
                    walk.damage(format!("bytes follow its end, at offset {end}"), reporter);
                }
                break;
            }
        }
        scanner.input.overcome_damage().into_iter().for_each(|damage| reporter.damage(damage));
        walk.size = scanner.input.size()?;
        Ok(walk)
    }

    fn next_frame(
        &mut self,
        scanner: &mut Scanner,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Frame>> {
        cancel::check()?;
        let (damage, frame) = match scanner.next()? {
            Scanned::Record(frame) => return Ok(Some(frame)),
            Scanned::After(damage, frame) => (damage.to_string(), Some(frame)),
            Scanned::Nothing(at) => (format!("cut short or damaged: no record follows {at}"), None),
        };
        self.damage(damage, reporter);
        Ok(frame)
    }

    fn count(&mut self, frame: &Frame) {
        self.ending.add(frame);
        if frame.kind == Kind::INDEX && self.due.index == 0 {
            self.due.index = frame.offset;
        }
        if frame.kind != Kind::TRAILER {
            self.due.link(frame);
        }
    }

    fn read(&mut self, kind: Kind, stored: &[u8]) -> Result<()> {
        match kind {
            Kind::END => self.bases = Some(clear_bases(stored)?),
            Kind::SIGNATURE => self.signer = claimed_signer(stored),
            Kind::TRAILER if !self.has_lasting_damage => {
                let trailer = Trailer::decode(stored)?;
                if !self.ending.matches(&trailer, &self.due) {
                    return Err(Error::damaged("the trailer does not match the records"));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn damage(&mut self, message: String, reporter: &mut Reporter<'_>) {
        self.has_lasting_damage = true;
        reporter.damage(Error::damaged(message));
    }
}

/// The ids of the bases, from an end record that is still sealed.
fn clear_bases(stored: &[u8]) -> Result<Vec<BaseInfo>> {
    let clear = &stored[..stored.len().saturating_sub(sealed_len(End::SIZE))];
    Ok(end::decode_bases(clear)?
        .iter()
        .map(|&id| BaseInfo { id: ArchiveId(id), name: Vec::new() })
        .collect())
}
