//! The paths that a git repository tracks, from its index (versions 2 to 4).

use byteorder::{BigEndian, ReadBytesExt};

use crate::name::{self, NameSet};

/// The size of an entry's times, device and inode numbers, mode, owner and file size.
const STAT_BYTES: usize = 40;
/// The sizes of SHA-1 and SHA-256. The index does not say which it uses, but only one fits.
const HASH_BYTES: [usize; 2] = [20, 32];
const EXTENDED: u16 = 0x4000;
const NAME_LENGTH: u16 = 0x0fff;

/// The tracked paths and the folders above them, or nothing if the index is not understood.
/// `read` fetches a file that lies beside the index.
pub(super) fn tracked(index: &[u8], read: impl Fn(&str) -> Option<Vec<u8>>) -> Option<NameSet> {
    HASH_BYTES.into_iter().find_map(|hash_bytes| {
        let mut names = NameSet::default();
        // A split index has most of its entries in a second file.
        if let [b'l', b'i', b'n', b'k', _, _, _, _, rest @ ..] =
            extension(add_entries(index, hash_bytes, &mut names)?, b"link")
        {
            let hash = rest.get(..hash_bytes)?.iter().map(|byte| format!("{byte:02x}"));
            let shared = read(&format!("sharedindex.{}", String::from_iter(hash)))?;
            add_entries(&shared, hash_bytes, &mut names)?;
        }
        Some(names)
    })
}

/// Adds the index's paths and the folders above them to `names`. Returns the bytes after the
/// entries.
fn add_entries<'a>(index: &'a [u8], hash_bytes: usize, names: &mut NameSet) -> Option<&'a [u8]> {
    let mut rest = index.strip_prefix(b"DIRC")?;
    let version = rest.read_u32::<BigEndian>().ok().filter(|version| (2..=4).contains(version))?;
    let mut path = Vec::new();
    for _ in 0..rest.read_u32::<BigEndian>().ok()? {
        let entry = rest;
        rest = rest.get(STAT_BYTES + hash_bytes..)?;
        let flags = rest.read_u16::<BigEndian>().ok()?;
        rest = rest.get(2 * usize::from(flags & EXTENDED != 0)..)?;
        // Version 4 keeps the start of the path before, and has no padding.
        let dropped = if version == 4 { read_offset(&mut rest)? } else { path.len() };
        path.truncate(path.len().checked_sub(dropped)?);
        let end = memchr::memchr(0, rest)?;
        path.extend(&rest[..end]);
        if path.len().min(NAME_LENGTH.into()) != usize::from(flags & NAME_LENGTH) {
            return None;
        }
        let len = entry.len() - rest.len() + end + 1;
        rest = entry.get(if version == 4 { len } else { len.next_multiple_of(8) }..)?;
        for name in name::lineage(&path) {
            names.insert(name);
        }
    }
    Some(rest)
}

/// Reads git's variable-length number: seven bits a byte, the highest first, and each byte but the
/// last adds one.
fn read_offset(rest: &mut &[u8]) -> Option<usize> {
    let mut value = 0usize;
    loop {
        let byte = rest.read_u8().ok()?;
        value = value.checked_mul(128)? | usize::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
        value = value.checked_add(1)?;
    }
}

/// Returns the bytes from the extension with this `signature` on, or an empty slice if there is
/// none.
fn extension<'a>(mut rest: &'a [u8], signature: &[u8]) -> &'a [u8] {
    while !rest.is_empty() && !rest.starts_with(signature) {
        let size = rest.get(4..).and_then(|mut size| size.read_u32::<BigEndian>().ok());
        rest = size.and_then(|size| rest.get(8..)?.get(size as usize..)).unwrap_or_default();
    }
    rest
}
