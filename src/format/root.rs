//! The folder whose content an archive is (SPEC.md, "The root folder").

use super::limits;
use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};
use crate::entry::{Entry, Owner, Timestamp};
use crate::error::Result;

pub(crate) fn encode(folder: &Entry) -> Vec<u8> {
    let mut out = Vec::new();
    out.put_varint(folder.mode.into());
    out.put_signed(folder.mtime.seconds());
    out.put_varint(folder.mtime.nanoseconds().into());
    out.push(folder.owner.is_some().into());
    if let Some(owner) = folder.owner() {
        [owner.uid, owner.gid].into_iter().for_each(|id| out.put_varint(id.into()));
        [&owner.user, &owner.group].into_iter().for_each(|name| out.put_string(name));
    }
    folder.xattrs().flat_map(|(name, value)| [name, value]).for_each(|it| out.put_string(it));
    out
}

/// A folder with an empty path.
pub(crate) fn decode(payload: &[u8]) -> Result<Entry> {
    let mut fields = Fields::new(payload);
    let (mode, seconds, nanoseconds) =
        (fields.number::<u16>()?, fields.signed()?, fields.number()?);
    let has_owner = fields.u8()?;
    if mode > Entry::MODE_BITS || nanoseconds >= Timestamp::NANOS_PER_SECOND || has_owner > 1 {
        return Err(Malformed("a field of the root folder is impossible").into());
    }
    let mut folder = Entry { mode, mtime: Timestamp::new(seconds, nanoseconds), ..Entry::dir("") };
    if has_owner == 1 {
        let owner = Owner::new(fields.number()?, fields.number()?);
        let mut name = || limits::OWNER_NAME.check_len(fields.string()?);
        folder = folder.with_owner(owner.with_names(name()?, name()?));
    }
    limits::XATTRS.check_len(fields.rest())?;
    while !fields.rest().is_empty() {
        folder.xattrs.push(fields.string()?, fields.string()?);
    }
    Ok(folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_folder_comes_back_and_one_cut_short_does_not() {
        let owner = Owner::new(7, 8).with_names("u", "");
        let folder = Entry::dir("").with_mode(0o2750).with_mtime(Timestamp::new(-1, 9));
        let folder = folder.with_owner(owner).with_xattr("user.a", "b");
        let payload = encode(&folder);
        assert_eq!(payload, b"\xe8\x0b\x01\x09\x01\x07\x08\x01u\x00\x06user.a\x01b");
        assert_eq!(decode(&payload).unwrap(), folder);
        assert!(decode(&payload[..payload.len() - 1]).is_err());
    }
}
