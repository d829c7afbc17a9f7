//! An archive that can be read by offset, and mended from its parity where a check fails.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::base::read_at::{ReadAt, fill_at};
use crate::error::{Error, Result};
use crate::parity::Mender;

pub(crate) struct Seekable {
    pub(crate) raw: Arc<dyn ReadAt>,
    /// Looked for at the first damage.
    mender: OnceLock<Option<Arc<Mender>>>,
    first_mended: AtomicU64,
}

/// Where bytes are, and where they were written. The two differ after an insertion or a deletion.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    pub(crate) position: u64,
    pub(crate) offset: u64,
}

impl Place {
    pub(in crate::read) fn at(offset: u64) -> Self {
        Self { position: offset, offset }
    }

    pub(in crate::read) fn after(self, len: u64) -> Self {
        Self { position: self.position + len, offset: self.offset + len }
    }
}

impl Seekable {
    pub(in crate::read) fn new(raw: Arc<dyn ReadAt>) -> Self {
        Self { raw, mender: OnceLock::new(), first_mended: AtomicU64::new(u64::MAX) }
    }

    /// Spares the search for parity.
    pub(in crate::read) fn rule_out_parity(&self) {
        self.mender.get_or_init(|| None);
    }

    pub(crate) fn mender(&self) -> Option<&Arc<Mender>> {
        // A source too broken to search is read as it is, and fails there if it must.
        let find = || Mender::find(Arc::clone(&self.raw)).ok().flatten().map(Arc::new);
        self.mender.get_or_init(find).as_ref()
    }

    /// Reads what is there, with zeros for sectors that the device cannot read.
    pub(in crate::read) fn read(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        const SECTOR: usize = 4096;
        let is_bad_sector = |error: &io::Error| error.raw_os_error() == Some(libc::EIO);
        match fill_at(&*self.raw, buffer, position) {
            Err(error) if is_bad_sector(&error) => {}
            outcome => return outcome.map_err(Error::read),
        }
        let left = self.raw.size().map_err(Error::read)?.saturating_sub(position);
        let (mut done, len) = (0, left.min(buffer.len() as u64) as usize);
        while done < len {
            let at = position + done as u64;
            let sector = &mut buffer[done..len.min(done + SECTOR - (at % SECTOR as u64) as usize)];
            match fill_at(&*self.raw, sector, at) {
                Err(error) if is_bad_sector(&error) => sector.fill(0),
                outcome => drop(outcome.map_err(Error::read)?),
            }
            done += sector.len();
        }
        Ok(len)
    }

    /// Fills `buffer` with bytes that pass `is_sound` if it can, and says whether it could.
    /// If not, the buffer has what there is, then zeros.
    pub(in crate::read) fn fetch(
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
        let Some(mender) = self.mender() else { return Ok(false) };
        let mut mended = vec![0; buffer.len()];
        let count = fill_at(&**mender, &mut mended, place.offset).map_err(Error::read)?;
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

    /// The damage that parity has made good, if any.
    pub(in crate::read) fn mended(&self) -> Option<Error> {
        let offset = Some(self.first_mended.load(Relaxed)).filter(|&it| it != u64::MAX)?;
        Some(Error::damaged(format!("damaged from offset {offset} on, and mended from its parity")))
    }
}
