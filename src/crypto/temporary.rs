//! A temporary file that leaves nothing readable on its disk.

use std::io::{self, BufRead, Read, Write};

use super::provider;
use super::sealing::sealed_len;
use super::secret::ArchiveKey;
use crate::base::read_at::{ReadAt, fill_at};
use crate::format::record::Kind;

const BLOCK: usize = 256 << 10;

/// Bytes that are appended, and then read from the start. They are sealed under a key that only
/// this value has, unless the build has no encryption and so no secrets to keep.
pub(crate) struct SealedFile<F> {
    file: F,
    key: Option<ArchiveKey>,
    /// How many bytes each block holds.
    blocks: Vec<u32>,
}

impl<F: Write + ReadAt> SealedFile<F> {
    /// `file` is empty.
    pub(crate) fn new(file: F) -> io::Result<Self> {
        let key = provider::IS_PRESENT.then(ArchiveKey::ephemeral).transpose()?;
        Ok(Self { file, key, blocks: Vec::new() })
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut sealed = Vec::new();
        for mut block in bytes.chunks(BLOCK) {
            let number = self.blocks.len() as u64;
            self.blocks.push(block.len() as u32);
            if let Some(key) = &self.key {
                sealed.resize(sealed_len(block.len()), 0);
                key.record_key(Kind::SEGMENT, number).seal(block, &[], &mut sealed);
                block = &sealed;
            }
            self.file.write_all(block)?;
        }
        Ok(())
    }

    pub(crate) fn reader(&self) -> impl BufRead {
        SealedReader { source: self, next: 0, position: 0, block: io::Cursor::default() }
    }
}

struct SealedReader<'a, F> {
    source: &'a SealedFile<F>,
    /// The number of the next block, and where it is stored.
    next: usize,
    position: u64,
    block: io::Cursor<Vec<u8>>,
}

impl<F: ReadAt> BufRead for SealedReader<'_, F> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let SealedFile { file, key, blocks } = self.source;
        if self.block.fill_buf()?.is_empty() && self.next < blocks.len() {
            let (mut bytes, len) =
                (std::mem::take(&mut self.block).into_inner(), blocks[self.next]);
            bytes.resize(key.as_ref().map_or(len as usize, |_| sealed_len(len as usize)), 0);
            if fill_at(file, &mut bytes, self.position)? < bytes.len() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let key = key.as_ref().map(|key| key.record_key(Kind::SEGMENT, self.next as u64));
            if key.is_some_and(|key| !key.open(&mut bytes, &[]).is_empty()) {
                return Err(io::Error::other("the temporary file was changed"));
            }
            (self.next, self.position) = (self.next + 1, self.position + bytes.len() as u64);
            bytes.truncate(len as usize);
            self.block = io::Cursor::new(bytes);
        }
        self.block.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.block.consume(count);
    }
}

impl<F: ReadAt> Read for SealedReader<'_, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.block.read(buffer)
    }
}
