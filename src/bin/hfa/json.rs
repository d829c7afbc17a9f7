//! The objects of `--json`. Keys may be added, but never changed or removed.

use base64::prelude::{BASE64_STANDARD, Engine};
use hfa::{Change, Entry, Notice, Report, Severity};
use serde_json::{Value, json};

/// Formats an object as one line. It also escapes DEL and the C1 controls, which JSON lets through
/// and a terminal would obey.
pub fn line(object: &Value) -> String {
    let text = object.to_string();
    let escaped =
        |c: char| if c.is_control() { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    if text.contains(char::is_control) { text.chars().map(escaped).collect() } else { text }
}

/// Sets `key` to the name. If that is not UTF-8, it is escaped, and `KEY_base64` has its bytes.
pub fn set_name(object: &mut Value, key: &str, name: &[u8]) {
    if let Ok(text) = str::from_utf8(name) {
        object[key] = text.into();
    } else {
        object[key] = hfa::escape(name).to_string().into();
        object[format!("{key}_base64")] = BASE64_STANDARD.encode(name).into();
    }
}

/// An object that starts with `path` and goes on with the fields of `rest`.
pub fn at(path: &[u8], rest: Value) -> Value {
    let mut object = json!({});
    set_name(&mut object, "path", path);
    merged(object, rest)
}

/// Adds the fields of `more` to an object.
pub fn merged(mut object: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut object, more) {
        fields.extend(more);
    }
    object
}

pub fn entry(entry: &Entry) -> Value {
    let (owner, text) = (entry.owner(), String::from_utf8_lossy);
    let fields = json!({
        "type": entry.kind().name(),
        "size": entry.size(),
        "packed_size": entry.packed_size(),
        "crc32": format!("{:08x}", entry.crc32()),
        "mode": entry.mode(),
        "mtime": entry.mtime().seconds(),
        "mtime_nsec": entry.mtime().nanoseconds(),
        "uid": owner.map(|owner| owner.uid()),
        "gid": owner.map(|owner| owner.gid()),
        "user": owner.and_then(|owner| owner.user()).map(text),
        "group": owner.and_then(|owner| owner.group()).map(text),
    });
    let mut object = at(entry.path(), fields);
    if let Some(target) = entry.link_target() {
        set_name(&mut object, "target", target);
    }
    if let Some((major, minor)) = entry.device() {
        (object["major"], object["minor"]) = (major.into(), minor.into());
    }
    if entry.xattrs().next().is_some() {
        object["xattrs"] = entry.xattrs().map(|(name, _)| text(name)).collect();
    }
    object
}

pub fn change(change: &Change) -> Value {
    let fields = json!({
        "action": change.kind().name(),
        "type": change.entry_kind().map_or("socket", |kind| kind.name()),
        "differences": Value::from_iter(change.differences().iter().map(|how| how.name())),
    });
    at(change.path(), fields)
}

pub fn notice(archive: &str, notice: &Notice) -> Value {
    let severity = match notice.severity() {
        Severity::Note => "note",
        Severity::Incomplete => "incomplete",
        Severity::Damaged => "damaged",
        _ => "failed",
    };
    let fields =
        json!({"archive": archive, "severity": severity, "message": notice.error().to_string()});
    match notice.error().path() {
        Some(path) => at(path, fields),
        None => fields,
    }
}

pub fn summary(archive: &str, report: &Report, more: Value) -> Value {
    let (ok, entries, size) = (report.is_ok(), report.entries(), report.bytes());
    merged(json!({"archive": archive, "ok": ok, "entries": entries, "size": size}), more)
}
