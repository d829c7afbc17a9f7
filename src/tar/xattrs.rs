//! Extended attributes and ACLs as PAX records, in the spellings of GNU tar and of bsdtar.

use std::collections::BTreeMap;

use super::acl::{Acl, Ids};
use super::pax::{self, Records};
use crate::entry::Entry;
use crate::error::{Error, ErrorKind};
use crate::name::escape;

/// The value is raw. GNU tar escapes `=` and `%` in the name.
const SCHILY: &str = "SCHILY.xattr.";
/// The value is in base 64, and the name escaped as in a URL. bsdtar adds a twin under [`SCHILY`].
const LIBARCHIVE: &str = "LIBARCHIVE.xattr.";
const SELINUX: &str = "RHT.security.selinux";
pub(super) const NFS4_ACL: &str = "SCHILY.acl.ace";

const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(super) const ACLS: [(&str, &[u8]); 2] =
    [("SCHILY.acl.access", ACCESS_ACL), ("SCHILY.acl.default", b"system.posix_acl_default")];

/// Gives `entry` its attributes, and returns what could not be carried over.
pub(super) fn read(records: &Records, ids: &mut Ids, entry: &mut Entry) -> Vec<Error> {
    let (mut values, mut losses) = (BTreeMap::new(), Vec::new());
    let mut schily: BTreeMap<_, _> = records.with_prefix(SCHILY).collect();
    for (name, value) in records.with_prefix(LIBARCHIVE) {
        let twin = schily.remove(name).map(Vec::from);
        match from_base64(value).or(twin) {
            Some(value) => drop(values.insert(unescape(name, |_| true), value)),
            None => losses.push("an attribute with a bad value was left out".into()),
        }
    }
    for (name, value) in schily {
        let name = unescape(name, |byte| matches!(byte, b'=' | b'%'));
        values.entry(name).or_insert_with(|| value.to_vec());
    }
    if let Some(label) = records.get(SELINUX) {
        values.entry(b"security.selinux".into()).or_insert_with(|| [label, b"\0"].concat());
    }

    for (key, name) in ACLS {
        // The attribute itself is exact, where the text may have names in place of numbers.
        let Some(text) = records.get(key).filter(|_| !values.contains_key(name)) else { continue };
        let Some(acl) = Acl::from_text(text, ids) else {
            losses.push("an ACL is malformed, and was left out".into());
            continue;
        };
        losses.extend(acl.unknown_name.as_deref().map(|name| {
            format!("the ACL rule for '{}' was left out: that name is unknown here", escape(name))
        }));
        match acl.mask() {
            // bsdtar puts the owning group's rule where the mode has the mask.
            Some(mask) if name == ACCESS_ACL => entry.mode = entry.mode & !0o070 | mask << 3,
            None if name == ACCESS_ACL => continue,
            _ => {}
        }
        values.insert(name.into(), acl.to_attribute());
    }
    losses.extend(records.get(NFS4_ACL).map(|_| "an NFSv4 ACL was left out".into()));

    let count = values.len();
    values.retain(|name, _| !name.is_empty() && !name.contains(&0));
    losses
        .extend((values.len() < count).then(|| "an attribute with a bad name was left out".into()));
    values.iter().for_each(|(name, value)| entry.xattrs.push(name, value));
    let error = |loss: String| Error::new(ErrorKind::Metadata, loss).at(entry.path.clone());
    losses.into_iter().map(error).collect()
}

/// An ACL goes out both as text and as an attribute: bsdtar restores only the first.
pub(super) fn write(entry: &Entry, records: &mut Vec<u8>) {
    for (name, value) in entry.xattrs() {
        if let Some((key, _)) = ACLS.iter().find(|(_, acl_name)| *acl_name == name)
            && let Some(acl) = Acl::from_attribute(value)
        {
            pax::put_record(records, key, acl.to_text());
        }
        pax::put_record(records, schily_key(name), value);
    }
}

/// bsdtar does not undo escapes, so a `%` gets one only where GNU tar would misread it.
fn schily_key(name: &[u8]) -> Vec<u8> {
    let mut key = Vec::from(SCHILY);
    for at in 0..name.len() {
        match name[at..] {
            [b'=', ..] => key.extend(b"%3D"),
            [b'%', b'2', b'5', ..] | [b'%', b'3', b'D', ..] => key.extend(b"%25"),
            _ => key.push(name[at]),
        }
    }
    key
}

/// Undoes `%XX` for the bytes that the writer escapes.
fn unescape(mut text: &[u8], is_escaped: impl Fn(u8) -> bool) -> Vec<u8> {
    let hex = |digit| b"0123456789ABCDEF".iter().position(|&it| it == digit);
    let mut name = Vec::new();
    while let Some(&first) = text.split_off_first() {
        let escaped = match (first, text) {
            (b'%', &[high, low, ..]) => {
                hex(high).zip(hex(low)).map(|(high, low)| (high << 4 | low) as u8)
            }
            _ => None,
        };
        let escaped = escaped.filter(|&byte| is_escaped(byte));
        name.push(escaped.unwrap_or(first));
        text = &text[escaped.map_or(0, |_| 2)..];
    }
    name
}

fn from_base64(text: &[u8]) -> Option<Vec<u8>> {
    let (mut bytes, mut bits, mut width) = (Vec::new(), 0u32, 0);
    for &letter in text.iter().take_while(|&&letter| letter != b'=') {
        let value = match letter {
            b'A'..=b'Z' => letter - b'A',
            b'a'..=b'z' => letter - b'a' + 26,
            b'0'..=b'9' => letter - b'0' + 52,
            b'+' => 62,
            b'/' => 63,
            _ => return None,
        };
        (bits, width) = (bits << 6 | u32::from(value), width + 6);
        if width >= 8 {
            width -= 8;
            bytes.push((bits >> width) as u8);
        }
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry_of(text: &[u8]) -> Entry {
        let (mut records, mut entry) = (Records::default(), Entry::file("f"));
        records.add_local(text).unwrap();
        assert!(read(&records, &mut Ids::default(), &mut entry).is_empty());
        entry
    }

    #[test]
    fn names_with_escapes_come_back() {
        for name in ["user.a=b", "user.100%", "user.%25", "user.%3D%=", "user.%20", "user.%3d"] {
            let (entry, mut text) = (Entry::file("f").with_xattr(name, b"\0\n\xff"), Vec::new());
            write(&entry, &mut text);
            assert_eq!(entry_of(&text), entry, "{name}");
        }
    }

    #[test]
    fn bsdtars_two_records_make_one_attribute() {
        let mut text = Vec::new();
        pax::put_record(&mut text, "LIBARCHIVE.xattr.user.a%20b", "AP8K+w");
        pax::put_record(&mut text, "SCHILY.xattr.user.a%20b", b"\0\xff\n\xfb");
        assert_eq!(entry_of(&text), Entry::file("f").with_xattr("user.a b", b"\0\xff\n\xfb"));
    }
}
