//! Lists an archive, or copies one of its files to standard output.
//!
//! `cargo run --example list_and_read -- fixtures/good/one-file.hfa a`

use std::error::Error;
use std::io::{self, Write};

use hfa::{Archive, Notice, Selection};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args_os().skip(1);
    let mut archive =
        Archive::open(arguments.next().ok_or("usage: list_and_read ARCHIVE [PATH]")?)?;
    let mut out = io::stdout().lock();

    if let Some(path) = arguments.next() {
        // Only the segments that hold the file are decoded. If it is damaged, the read fails.
        io::copy(&mut archive.read_file(path.into_encoded_bytes())?, &mut out)?;
        return Ok(out.flush()?);
    }

    let mut notices: Vec<Notice> = Vec::new();
    let report = archive.list(&Selection::new(), &mut notices, |entry| {
        // A name may be any bytes, so it is escaped for the terminal.
        writeln!(out, "{:>12} {}", entry.size(), hfa::escape(entry.path()))
    })?;
    for notice in &notices {
        eprintln!("{}", notice.error());
    }
    if report.is_ok() { Ok(()) } else { Err("the listing may be incomplete".into()) }
}
