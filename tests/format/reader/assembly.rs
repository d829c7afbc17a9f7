//! Sections 4 and 14: from stored bytes, references and holes to each file's content.

use super::Archive;
use super::bytes::Bytes;
use super::catalog::Catalog;
use super::content::Content;
use super::entry::Entry;
use super::header::{ENCRYPTED, MANIFEST, REFERENCES};
use super::sources::{Id, Source};
use super::verdict::{Refusal, Result, Verdict, damaged, require};

/// An archive and the candidates for its bases.
#[derive(Clone, Copy)]
pub struct Chain<'a> {
    pub archive: &'a Archive,
    pub bases: &'a [Archive],
}

impl<'a> Chain<'a> {
    pub fn base(self, id: Id) -> Result<&'a Archive> {
        let is_encrypted = self.archive.header.has(ENCRYPTED);
        let fits = |base: &&Archive| {
            base.id() == id
                && base.header.has(ENCRYPTED) == is_encrypted
                && !base.header.has(MANIFEST)
        };
        let missing = Refusal { verdict: Verdict::MissingBase, reason: "a base is missing" };
        self.bases.iter().find(fits).ok_or(missing)
    }

    /// What `source` decodes to.
    pub fn bytes(self, source: &Source) -> Result<&'a [u8]> {
        let holder = source.base.map_or(Ok(self.archive), |id| self.base(id))?;
        let is_named = |it: &&Catalog| it.number == source.number && it.digest.is_some();
        let Some(catalog) = holder.catalogs.iter().find(is_named) else {
            return damaged("a source is not there");
        };
        require(catalog.stored.len() as u64 == source.size, "a source has another size")?;
        let has_digest = source.digest.is_none() || source.digest == catalog.digest;
        require(has_digest, "a source has another digest")?;
        Ok(&catalog.stored)
    }

    /// The content of each of the catalog's entries.
    pub fn contents(self, catalog: &Catalog) -> Result<Vec<Content>> {
        let mut stored = Bytes(&catalog.stored);
        let mut contents = Vec::new();
        for file in &catalog.entries {
            let own = Bytes(stored.take(file.stored_size())?);
            let content = with_holes(file, &self.data(catalog, file, own)?)?;
            require(content.crc() == file.crc, "a file fails its CRC")?;
            contents.push(content);
        }
        Ok(contents)
    }

    fn data(self, catalog: &Catalog, file: &Entry, mut stored: Bytes) -> Result<Vec<u8>> {
        let mut data = Vec::new();
        for reference in &file.references {
            let source = &catalog.sources[reference.source];
            let is_own = source.base.is_none() && source.number == catalog.number;
            let is_allowed = is_own || self.archive.header.has(REFERENCES);
            require(is_allowed, "a reference needs a feature that the header lacks")?;
            data.extend(stored.take(reference.distance)?);
            let from_offset = &self.bytes(source)?[reference.offset as usize..];
            data.extend(&from_offset[..reference.length as usize]);
        }
        data.extend(stored.0);
        Ok(data)
    }
}

fn with_holes(file: &Entry, data: &[u8]) -> Result<Content> {
    let mut data = Bytes(data);
    let mut content = Content::default();
    let mut position = 0;
    for hole in &file.holes {
        content.push_data(data.take(hole.start - position)?);
        content.push_zeros(hole.end - hole.start);
        position = hole.end;
    }
    content.push_data(data.0);
    Ok(content)
}
