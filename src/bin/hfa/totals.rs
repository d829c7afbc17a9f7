//! What `hfa info` prints of a whole archive.

use std::io::{self, Write};

use hfa::{Archive, BaseInfo, Info, Omission, escape};
use indicatif::{HumanBytes, HumanCount};
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use crate::{human, json};

pub fn print(archive: &Archive, info: &Info, out: &mut dyn Write) -> io::Result<()> {
    if let (Some(version), Some(method), Some(level)) = (info.version, info.method, info.level) {
        writeln!(out, "format    {version}")?;
        writeln!(out, "method    {}, level {level}", method.name())?;
    }
    if let Some(percent) = info.parity_percent {
        let parity = if percent > 0.0 { format!("{percent}%") } else { "none".into() };
        writeln!(out, "parity    {parity}")?;
    }
    if let Some(cipher) = info.cipher {
        let shown = if archive.is_locked() { "; the rest takes a key" } else { "" };
        writeln!(out, "encrypted {cipher}{shown}")?;
    }
    if let Some(signer) = &info.claimed_signer {
        let checked = if archive.signer().is_some() { "checked" } else { "not checked" };
        writeln!(out, "signer    {signer}, {checked}")?;
    }
    print_origin(info, out)?;
    if archive.is_locked() {
        writeln!(out, "archive   {} bytes, {}", info.archive_size, HumanBytes(info.archive_size))?;
    } else {
        print_sizes(info, out)?;
    }
    for BaseInfo { id, name, .. } in info.bases.iter().flatten() {
        writeln!(out, "{}", format!("base      {id} {}", escape(name)).trim_end())?;
    }
    print_omissions(info, out)
}

fn print_sizes(info: &Info, out: &mut dyn Write) -> io::Result<()> {
    let (files, dirs) =
        (human::count(info.files, "file", "files"), human::count(info.dirs, "folder", "folders"));
    writeln!(out, "entries   {}, with {files} and {dirs}", HumanCount(info.entries))?;
    let sizes = [
        ("new", info.new_size),
        ("packed", Some(info.packed_size)),
        ("archive", Some(info.archive_size)),
    ];
    writeln!(out, "content   {} bytes, {}", info.size, HumanBytes(info.size))?;
    for (label, size) in sizes.into_iter().filter_map(|(label, size)| Some((label, size?))) {
        writeln!(
            out,
            "{label:10}{size} bytes, {}{}",
            HumanBytes(size),
            human::share(size, info.size)
        )?;
    }
    Ok(())
}

fn print_origin(info: &Info, out: &mut dyn Write) -> io::Result<()> {
    if let Some(id) = info.id {
        writeln!(out, "id        {id}")?;
    }
    if let Some(created) = info.created {
        writeln!(out, "created   {}", human::time(created, &TimeZone::system()))?;
    }
    for (label, text) in [("host", &info.host), ("label", &info.label)] {
        if let Some(text) = text {
            writeln!(out, "{label:10}{}", escape(text))?;
        }
    }
    Ok(())
}

fn print_omissions(info: &Info, out: &mut dyn Write) -> io::Result<()> {
    match info.is_complete {
        Some(true) => writeln!(out, "complete  yes")?,
        Some(false) => writeln!(
            out,
            "complete  no: some files were left out, or changed while they were read"
        )?,
        None => {}
    }
    for omission in &info.omissions {
        let (path, cause) = (escape(omission.path()), escape(omission.cause().as_bytes()));
        let colon = if omission.path().is_empty() { "" } else { ": " };
        writeln!(out, "{:9} {path}{colon}{cause}", omission.reason().name())?;
    }
    match info.omitted.saturating_sub(info.omissions.len() as u64) {
        0 => Ok(()),
        more => writeln!(out, "          and {} more", HumanCount(more)),
    }
}

pub fn print_json(archive: &Archive, info: &Info, out: &mut dyn Write) -> io::Result<()> {
    let text =
        |bytes: &[u8]| (!bytes.is_empty()).then(|| String::from_utf8_lossy(bytes).into_owned());
    let base = |base: &BaseInfo| {
        let mut object = json!({"id": base.id.to_string(), "name": null});
        if !base.name.is_empty() {
            json::set_name(&mut object, "name", &base.name);
        }
        object
    };
    let omission = |omission: &Omission| {
        let fields = json!({"reason": omission.reason().name(), "cause": omission.cause()});
        json::at(omission.path(), fields)
    };
    let known = |number: u64| (!archive.is_locked()).then_some(number);
    let object = json!({
        "version": info.version,
        "method": info.method.map(|method| method.name()),
        "level": info.level,
        "parity_percent": info.parity_percent,
        "entries": known(info.entries),
        "files": known(info.files),
        "dirs": known(info.dirs),
        "size": known(info.size),
        "packed_size": known(info.packed_size),
        "archive_size": info.archive_size,
        "new_size": info.new_size,
        "id": info.id.map(|id| id.to_string()),
        "created": info.created.map(|time| time.seconds()),
        "host": info.host.as_deref().and_then(text),
        "label": info.label.as_deref().and_then(text),
        "bases": info.bases.as_ref().map(|bases| Value::from_iter(bases.iter().map(base))),
        "complete": info.is_complete,
        "omitted": known(info.omitted),
        "omissions": Value::from_iter(info.omissions.iter().map(omission)),
        "encrypted": archive.is_encrypted(),
        "cipher": info.cipher,
        "signer": info.claimed_signer,
        "signature_checked": archive.signer().is_some(),
    });
    writeln!(out, "{}", json::line(&object))
}
