//! Compares what hfa lists with what the second reader finds.

use serde_json::{Value, json};

use crate::format::reader::entry::Entry;
use crate::format::reader::{Archive, tree};
use crate::support::{Sandbox, Source};

#[track_caller]
pub fn assert_same_listing(sandbox: &Sandbox, source: Source, bytes: &[u8], archive: &Archive) {
    let listed = sandbox.on(source, bytes, "list --json").exits(0).json();
    let standing = tree::standing(&archive.entries).into_iter().map(|it| &archive.entries[it]);
    assert_eq!(listed.len(), standing.len());
    for (listed, entry) in listed.iter().zip(standing) {
        for (key, value) in fields(entry) {
            assert_eq!(listed[key], value, "{key} of {listed}");
        }
    }
}

fn fields(entry: &Entry) -> Vec<(&'static str, Value)> {
    let mut fields = vec![
        ("type", json!(entry.kind.name())),
        ("size", json!(entry.length)),
        ("packed_size", json!(entry.packed_size)),
        ("crc32", json!(format!("{:08x}", entry.crc))),
        ("mode", json!(entry.mode)),
        ("mtime", json!(entry.seconds)),
        ("mtime_nsec", json!(entry.nanoseconds)),
    ];
    if let Ok(path) = str::from_utf8(&entry.path) {
        fields.push(("path", json!(path)));
    }
    if let Some(Ok(target)) = entry.target.as_deref().map(str::from_utf8) {
        fields.push(("target", json!(target)));
    }
    if let Some(owner) = &entry.owner {
        fields.extend([("uid", json!(owner.uid)), ("gid", json!(owner.gid))]);
    }
    fields
}
