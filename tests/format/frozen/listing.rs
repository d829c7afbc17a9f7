//! The text file beside a frozen archive. `fixtures/README.md` names its fields.

use std::fmt::{self, Display};

use crate::format::reader::{self, entry::Entry};

pub struct Line(Vec<String>);

type Xattr<'a> = (&'a [u8], &'a [u8]);

fn escaped(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

impl Line {
    fn new(path: &[u8], kind: &str, (size, crc): (u64, u32), mode: u32, time: (i64, i64)) -> Self {
        let (seconds, nanoseconds) = time;
        let rest = format!("{kind} {size} {crc:08x} {mode:04o} {seconds} {nanoseconds}");
        Self([escaped(path)].into_iter().chain(rest.split(' ').map(String::from)).collect())
    }

    fn with_extras<'a>(
        mut self,
        owner: Option<(u32, u32, &[u8], &[u8])>,
        target: Option<&[u8]>,
        device: Option<(u32, u32)>,
        xattrs: impl Iterator<Item = Xattr<'a>>,
    ) -> Self {
        self.0.extend(owner.map(|(uid, gid, user, group)| {
            format!("owner {uid}:{gid} {}:{}", escaped(user), escaped(group))
        }));
        self.0.extend(target.map(|target| format!("target {}", escaped(target))));
        self.0.extend(device.map(|(major, minor)| format!("device {major}:{minor}")));
        self.0.extend(
            xattrs.map(|(name, value)| format!("xattr {}={}", escaped(name), escaped(value))),
        );
        self
    }

    /// From hfa's library.
    pub fn delivered(entry: &hfa::Entry, content: &[u8]) -> Self {
        let content = (content.len() as u64, crc32fast::hash(content));
        let time = (entry.mtime().seconds(), entry.mtime().nanoseconds().into());
        let owner = entry.owner().map(|it| {
            (it.uid(), it.gid(), it.user().unwrap_or_default(), it.group().unwrap_or_default())
        });
        Self::new(entry.path(), entry.kind().name(), content, entry.mode(), time).with_extras(
            owner,
            entry.link_target(),
            entry.device(),
            entry.xattrs(),
        )
    }

    /// From the second reader.
    fn parsed(entry: &Entry) -> Self {
        let (content, time) =
            ((entry.length, entry.content.crc()), (entry.seconds, entry.nanoseconds));
        Self::new(&entry.path, entry.kind.name(), content, entry.mode, time).with_extras(
            entry.owner.as_ref().map(|it| (it.uid, it.gid, &it.user[..], &it.group[..])),
            entry.target.as_deref(),
            entry.device,
            entry.extended_attributes.iter().map(|(name, value)| (&name[..], &value[..])),
        )
    }
}

impl Display for Line {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.0.join("\t"))
    }
}

/// An entry that a later one replaces is left out.
pub fn of(archive: &reader::Archive) -> String {
    let standing = reader::tree::standing(&archive.entries).into_iter();
    standing.map(|index| Line::parsed(&archive.entries[index]).to_string()).collect()
}
