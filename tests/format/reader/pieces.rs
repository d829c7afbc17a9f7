//! Section 5: joining the pieces of large files.

use super::catalog::{Catalog, Piece, Sequel};
use super::content::Content;
use super::entry::Entry;
use super::verdict::{Result, require};

const UNFINISHED: &str = "a run of pieces does not end";

/// The pieces of one file so far.
#[derive(Default)]
struct Run {
    path: Vec<u8>,
    end: u64,
    packed_size: u64,
    content: Content,
}

/// A joined file has the total CRC that its last piece gives, for the caller to check.
pub fn join(catalogs: &[Catalog]) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    let mut open: Option<Run> = None;
    for catalog in catalogs {
        let Some(piece) = &catalog.piece else {
            require(open.is_none(), UNFINISHED)?;
            entries.extend_from_slice(&catalog.entries);
            continue;
        };
        let entry = &catalog.entries[0];
        let mut run = open.take().unwrap_or(Run { path: entry.path.clone(), ..Run::default() });
        run.extend(piece, entry)?;
        match piece.sequel {
            Sequel::More => {
                require(run.end != 0, "a piece with more to come ends at 0")?;
                open = Some(run);
            }
            Sequel::Last { packed_size, crc } => {
                require(packed_size == run.packed_size, "the total packed size is wrong")?;
                let Run { end: length, content, .. } = run;
                entries.push(Entry { length, packed_size, crc, content, ..entry.clone() });
            }
            Sequel::Abandoned => {}
        }
    }
    require(open.is_none(), UNFINISHED)?;
    Ok(entries)
}

impl Run {
    fn extend(&mut self, piece: &Piece, entry: &Entry) -> Result<()> {
        require(piece.start == self.end, "a piece does not start where the run ends")?;
        require(entry.path == self.path, "a piece has another path than the one before")?;
        self.end += piece.gap + entry.length;
        self.packed_size += entry.packed_size;
        self.content.push_zeros(piece.gap);
        self.content.append(&entry.content);
        Ok(())
    }
}
