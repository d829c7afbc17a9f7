//! Tar in and out, as streams (docs/tar.md).
//!
//! [`reader`] and [`writer`] know tar and nothing of archives; [`import`] and [`export`] join them
//! to the container. Whatever a tar can make long is checked against a limit before it is kept,
//! and holes travel as counts. A zip or a 7z passes through bsdtar, and is a tar on our side of it.

mod acl;
mod bsdtar;
mod compress;
mod decompress;
mod decompressor_process;
mod describe;
mod ending;
pub(crate) mod export;
mod header;
mod held;
pub(crate) mod import;
mod input;
mod names;
mod pax;
mod reader;
mod solaris;
mod sparse;
#[cfg(test)]
mod tests;
mod writer;
mod xattrs;
mod zip_directory;
mod zip_export;
mod zip_import;

use crate::omission::OmissionReason;
use crate::report::Notice;

/// Returns the notice for something of a tar that its archive lacks, or may lack. The archive
/// records it, and so does not call itself complete.
fn loss(error: crate::Error) -> Notice {
    Notice::incomplete(error).omitting(OmissionReason::Skipped)
}

/// Reads a whole tar. Returns the size that each file declares, with the length of its content.
pub(crate) fn sizes(tar: &[u8]) -> crate::Result<Vec<(u64, u64)>> {
    let (mut reader, mut sizes) = (reader::TarReader::new(tar), Vec::new());
    while let Some(member) = reader.next_member()? {
        let mut len = 0;
        while let Some(span) = reader.next_span()? {
            len += span.len();
        }
        if member.entry.kind == crate::EntryKind::File {
            sizes.push((member.entry.size, len));
        }
    }
    reader.finish().map(|_| sizes)
}
