//! Hashing the content of files, to tell those apart that have one CRC.

use std::collections::HashMap;

use crate::error::Result;
use crate::format::extent::Span;
use crate::read::{Archive, EntryId, Selector, each_span};
use crate::report::Reporter;

/// Of each file that is sound. The others are reported.
pub(super) fn hash_content(
    archive: &mut Archive,
    ids: impl Iterator<Item = EntryId>,
    reporter: &mut Reporter<'_>,
) -> Result<HashMap<EntryId, blake3::Hash>> {
    let (mut hashes, mut ids) = (HashMap::new(), ids.peekable());
    if ids.peek().is_none() {
        return Ok(hashes);
    }
    let mut entries = archive.entries_by(Selector::ids(ids), reporter)?;
    while entries.advance(reporter)?.is_some() {
        let mut hasher = ContentHasher::default();
        let is_sound = each_span(&mut entries, reporter, |span| {
            hasher.add(span);
            Ok(())
        })?;
        hashes.extend(entries.current().filter(|_| is_sound).map(|(id, _)| (id, hasher.finish())));
    }
    Ok(hashes)
}

/// Hashes the pages that are not all zeros, each with its place. So it takes no time for a hole,
/// and it does not matter which zeros are stored as one.
#[derive(Default)]
struct ContentHasher {
    hasher: blake3::Hasher,
    pages_done: u64,
    page: Vec<u8>,
}

impl ContentHasher {
    /// Large enough for BLAKE3 to use its vectors.
    const PAGE: usize = 32 << 10;

    fn add(&mut self, span: Span<'_>) {
        let mut done = 0;
        while done < span.len() {
            let len = ((Self::PAGE - self.page.len()) as u64).min(span.len() - done) as usize;
            match span {
                Span::Data(data) => self.page.extend(&data[done as usize..][..len]),
                Span::Zeros(all) if len == Self::PAGE => {
                    let pages = (all - done) / Self::PAGE as u64;
                    (self.pages_done, done) =
                        (self.pages_done + pages, done + pages * Self::PAGE as u64);
                    continue;
                }
                Span::Zeros(_) => self.page.resize(self.page.len() + len, 0),
            }
            done += len as u64;
            if self.page.len() == Self::PAGE {
                self.end_page();
            }
        }
    }

    fn end_page(&mut self) {
        if self.page.iter().any(|&byte| byte != 0) {
            self.hasher
                .update(&self.pages_done.to_le_bytes())
                .update(blake3::hash(&self.page).as_bytes());
        }
        self.pages_done += 1;
        self.page.clear();
    }

    fn finish(mut self) -> blake3::Hash {
        self.end_page();
        self.hasher.finalize()
    }
}
