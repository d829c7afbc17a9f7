//! Computing parity on a thread of its own, behind the writing of the records.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::segment::Blocks;
use super::stage::Stage;
use crate::base::cache::lock;
use crate::parity::Encoder;

/// An encoder, and the segments that it has yet to absorb.
pub(super) struct ParityStage {
    encoder: Arc<Mutex<Encoder>>,
    stage: Stage<()>,
    /// No records are due before the archive has this length.
    group_end: u64,
}

impl ParityStage {
    pub(super) fn new(per_mille: u16) -> Self {
        let encoder = Encoder::new(per_mille);
        let group_end = encoder.group_end();
        Self { encoder: Arc::new(Mutex::new(encoder)), stage: Stage::new(0, 0), group_end }
    }

    /// Lets the encoder fall behind by up to `depth` segments. Call it before the first.
    pub(super) fn set_depth(&mut self, depth: usize) {
        self.stage = Stage::new(depth.min(1), depth);
    }

    /// Takes the next bytes of the archive: some small records, and perhaps a segment's payload.
    pub(super) fn absorb(&mut self, records: Vec<u8>, segment: Option<Blocks>) {
        let Some(Blocks { bytes, len, .. }) = segment else {
            self.catch_up();
            return lock(&self.encoder).absorb(&records);
        };
        let encoder = Arc::clone(&self.encoder);
        self.stage.submit(move || {
            let mut encoder = lock(&encoder);
            encoder.absorb(&records);
            encoder.absorb(&bytes[..len]);
        });
        while self.stage.next_due().is_some() {}
    }

    /// Whether records may be due once the archive is `position` bytes long.
    pub(super) fn may_be_due_at(&self, position: u64) -> bool {
        position >= self.group_end
    }

    /// Writes the records that are due, and returns their size. All the `position` bytes of the
    /// archive must have been handed over.
    pub(super) fn write_due(&mut self, position: u64, out: &mut dyn Write) -> io::Result<u64> {
        self.catch_up();
        let mut encoder = lock(&self.encoder);
        let written = encoder.write_due(position, out)?;
        self.group_end = encoder.group_end();
        Ok(written)
    }

    /// Returns the encoder once it has absorbed everything.
    pub(super) fn finish(mut self) -> Encoder {
        self.catch_up();
        let encoder = Arc::into_inner(self.encoder).expect("no job is left to hold the encoder");
        encoder.into_inner().expect("the panic of a job has been passed on")
    }

    fn catch_up(&mut self) {
        while self.stage.next().is_some() {}
    }
}
