//! Packs a folder into a new archive, and restores that into another folder.
//!
//! `cargo run --example pack_and_extract -- fixtures/sample sample.hfa restored`

use std::error::Error;
use std::path::PathBuf;

use hfa::{Archive, Extract, Notice, Output, Pack, Report, WriteOptions};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [folder, archive, target] = &arguments[..] else {
        return Err("usage: pack_and_extract FOLDER ARCHIVE TARGET".into());
    };

    let options = WriteOptions::new().parity_percent(5.0);
    let pack = Pack::new().directory(folder).path(".").options(options);
    let mut notices = Vec::new();
    let report = pack.save(Output::create(archive)?, &mut notices)?;
    judge(&report, &notices)?;
    println!("packed {} bytes into {}", report.bytes(), report.written());

    let mut notices = Vec::new();
    let report = Extract::new(target).run(&mut Archive::open(archive)?, &mut notices)?;
    judge(&report, &notices)?;
    println!("restored {} entries", report.entries());
    Ok(())
}

/// An operation goes on after an unreadable or damaged file, so only its report says if all is well.
fn judge(report: &Report, notices: &[Notice]) -> Result<(), &'static str> {
    for notice in notices {
        eprintln!("{}", notice.error());
    }
    if report.is_ok() { Ok(()) } else { Err("some files were missed or damaged") }
}
