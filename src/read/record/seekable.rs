//! An archive that can be read by offset, and mended from its parity where a check fails.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::Place;
use super::corrections::{Corrected, Corrections};
use super::protection::Protection;
use crate::base::cache::lock;
use crate::base::read_at::{ReadAt, fill_at};
use crate::error::{Error, Result};
use crate::os;
use crate::parity::Mender;

/// An archive in a file or at a URL, shared by all who read it.
#[derive(Clone)]
pub(crate) struct Seekable {
    pub(crate) raw: Arc<dyn ReadAt>,
    /// Mends from parity. `None` until the first damage, and then `Some(None)` if there is no
    /// parity.
    mender: Arc<Mutex<Option<Option<Arc<Mender>>>>>,
    /// The least offset that was mended from parity, or `u64::MAX` if none was.
    first_mended: Arc<AtomicU64>,
    /// Whether a reader had to do without the record of the root folder.
    has_lost_root_folder: Arc<AtomicBool>,
    pub(super) corrections: Corrections,
    pub(super) protection: Arc<Protection>,
}

impl Seekable {
    pub(crate) fn new(raw: Arc<dyn ReadAt>) -> Self {
        Self {
            raw,
            mender: Arc::default(),
            first_mended: Arc::new(AtomicU64::new(u64::MAX)),
            has_lost_root_folder: Arc::default(),
            corrections: Corrections::default(),
            protection: Arc::default(),
        }
    }

    /// Returns a copy with another protection, which shares all that is known of the damage.
    pub(super) fn with(&self, protection: Arc<Protection>) -> Arc<Self> {
        Arc::new(Self { protection, ..self.clone() })
    }

    /// Notes that the archive has no parity, so that none is searched for.
    pub(super) fn rule_out_parity(&self) {
        *lock(&self.mender) = Some(None);
    }

    pub(crate) fn protection(&self) -> &Arc<Protection> {
        &self.protection
    }

    fn mender(&self) -> Result<Option<Arc<Mender>>> {
        let mut mender = lock(&self.mender);
        if mender.is_none() {
            *mender = Some(Mender::find(Arc::clone(&self.raw)).map_err(Error::read)?.map(Arc::new));
        }
        Ok(mender.clone().flatten())
    }

    /// The archive as it was written, as far as its parity and the corrections so far can tell.
    pub(crate) fn as_written(&self) -> Result<Arc<dyn ReadAt>> {
        let mended = self.mender()?.map_or(Arc::clone(&self.raw), |mender| mender);
        Ok(Arc::new(Corrected(mended, self.corrections.clone())))
    }

    /// Reads what is there, with zeros for sectors that the device cannot read.
    pub(super) fn read(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        const SECTOR: usize = 4096;

        match fill_at(&*self.raw, buffer, position) {
            Err(error) if os::is_bad_sector(&error) => {}
            outcome => return outcome.map_err(Error::read),
        }
        let left = self.raw.size().map_err(Error::read)?.saturating_sub(position);
        let (mut done, len) = (0, left.min(buffer.len() as u64) as usize);
        while done < len {
            let at = position + done as u64;
            let sector = &mut buffer[done..len.min(done + SECTOR - (at % SECTOR as u64) as usize)];
            match fill_at(&*self.raw, sector, at) {
                Err(error) if os::is_bad_sector(&error) => sector.fill(0),
                outcome => drop(outcome.map_err(Error::read)?),
            }
            done += sector.len();
        }
        Ok(len)
    }

    /// How many of the `len` bytes at `place` are there, or could be rebuilt from parity.
    pub(super) fn available(&self, place: Place, len: usize) -> Result<usize> {
        let mut left = self.raw.size().map_err(Error::read)?.saturating_sub(place.position);
        if left < len as u64
            && let Some(mender) = self.mender()?
        {
            left = left.max(mender.size().map_err(Error::read)?.saturating_sub(place.offset));
        }
        Ok(left.min(len as u64) as usize)
    }

    /// Fills `buffer` with bytes that pass `is_sound` if it can, and says whether it could.
    /// If not, the buffer has what there is, then zeros.
    pub(super) fn fetch(
        &self,
        buffer: &mut [u8],
        place: Place,
        is_sound: impl Fn(&[u8]) -> bool,
    ) -> Result<bool> {
        let count = self.read(buffer, place.position)?;
        if count == buffer.len() && is_sound(buffer) {
            return Ok(true);
        }
        buffer[count..].fill(0);
        let Some(mender) = self.mender()? else { return Ok(false) };
        let mut mended = vec![0; buffer.len()];
        let count = fill_at(&*mender, &mut mended, place.offset).map_err(Error::read)?;
        let is_mended = count == buffer.len() && is_sound(&mended);
        if is_mended {
            self.first_mended.fetch_min(place.offset, Relaxed);
        }
        // A part that was mended may still save some files.
        if is_mended || place.offset == place.position {
            buffer.copy_from_slice(&mended);
        }
        Ok(is_mended)
    }

    /// An error for the first damage that was mended from parity, if any was.
    pub(super) fn mended_damage(&self) -> Option<Error> {
        let offset = Some(self.first_mended.load(Relaxed)).filter(|&offset| offset != u64::MAX)?;
        Some(Error::damaged(format!(
            "offset {offset} is damaged, and was read through its parity; the archive stays damaged"
        )))
    }

    pub(crate) fn note_lost_root_folder(&self) {
        self.has_lost_root_folder.store(true, Relaxed);
    }

    /// The damage that reading has worked around so far, in any way.
    pub(crate) fn overcome_damage(&self) -> impl Iterator<Item = Error> {
        let lost_root = || Error::damaged("the mode, owner and time of its root folder are lost");
        let lost_root = self.has_lost_root_folder.load(Relaxed).then(lost_root);
        let front = self.protection.front_damage().into_iter().chain(lost_root);
        front.chain(self.mended_damage()).chain(self.corrections.damage())
    }
}
