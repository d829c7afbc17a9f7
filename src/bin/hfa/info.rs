//! `hfa info`.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};

use hfa::{BlockInfo, Entry, StreamInfo};
use serde_json::{Value, json};

use crate::common::Common;
use crate::console::Console;
use crate::exit::{ExitStatus, Failure, Outcome, STDOUT};
use crate::input::Input;
use crate::keys::Reading;
use crate::{human, json, options, streams, totals};

/// Show an archive's totals, or a file's blocks and codes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa info backup.hfa
  hfa info backup.hfa etc/hosts")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Show this file's blocks, with their code lengths and codewords
    path: Option<OsString>,
    #[command(flatten)]
    keys: Reading,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let opener = args.keys.load(common)?;
    let (mut archive, name) = args.input.open_even_if_locked(&opener)?;
    let (mut out, mut console) =
        (BufWriter::new(streams::raw_stdout()?), Console::plain(common, &name));
    let failure = |error| Failure::between(&error, &name, STDOUT);
    let outcome = match &args.path {
        None => archive.info(&mut console).map_err(failure).and_then(|(info, report)| {
            let print = if common.json { totals::print_json } else { totals::print };
            print(&archive, &info, &mut out).map(|()| report).map_err(Failure::stdout)
        }),
        Some(_) => {
            let mut number = 0;
            let print = |entry: &Entry, block: Option<&BlockInfo>| {
                let count = number;
                number = if block.is_some() { count + 1 } else { 0 };
                match block {
                    Some(block) if common.json => {
                        writeln!(out, "{}", json::line(&block_json(entry, number, block)))
                    }
                    Some(block) => print_block(number, block, &mut out),
                    None if common.json => writeln!(out, "{}", json::line(&json::entry(entry))),
                    None => print_entry(entry, count, &mut out),
                }
            };
            archive
                .blocks(&options::selection(args.path.as_slice()), &mut console, print)
                .map_err(failure)
        }
    };
    outcome
        .and_then(|report| out.flush().map(|()| ExitStatus::of(&report)).map_err(Failure::stdout))
        .or_else(|failure| failure.unless_reader_left(ExitStatus::Done))
}

fn print_entry(entry: &Entry, blocks: u64, out: &mut dyn Write) -> io::Result<()> {
    let (path, kind) = (hfa::escape(entry.path()), entry.kind().name());
    if let Some(target) = entry.link_target() {
        return writeln!(out, "{path}: {kind} to {}", hfa::escape(target));
    }
    let (size, packed, crc) = (entry.size(), entry.packed_size(), entry.crc32());
    let (blocks, share) = (human::count(blocks, "block", "blocks"), human::share(packed, size));
    writeln!(out, "{path}: {kind}, {size} bytes in {packed}{share}, {blocks}, CRC {crc:08x}")
}

fn print_block(number: u64, block: &BlockInfo, out: &mut dyn Write) -> io::Result<()> {
    /// How many codewords fit a line of 80 columns.
    const PER_LINE: usize = 3;
    let filter = block.filter.as_ref().map_or(String::new(), |filter| format!(", filter {filter}"));
    writeln!(
        out,
        "block {number}: {}{filter}, {} bytes in {}",
        block.kind, block.size, block.packed_size
    )?;
    for stream in &block.streams {
        let origin = if stream.is_reused { "from an earlier block" } else { "stored here" };
        let symbols = human::count(stream.symbols, "symbol", "symbols");
        writeln!(out, "  {}: {symbols}, code {origin} (symbol, length, codeword)", stream.name)?;
        let cells = stream.code.codewords().map(|(symbol, codeword)| {
            let is_text = stream.name == "literals" && symbol.is_ascii_graphic();
            let symbol = if is_text {
                format!("'{}'", char::from(symbol))
            } else {
                format!("0x{symbol:02x}")
            };
            format!("    {symbol:>4} {:2} {:11}", codeword.len(), codeword.to_string())
        });
        for line in cells.collect::<Vec<_>>().chunks(PER_LINE) {
            writeln!(out, "{}", line.concat().trim_end())?;
        }
    }
    Ok(())
}

fn block_json(entry: &Entry, number: u64, block: &BlockInfo) -> Value {
    let stream = |stream: &StreamInfo| {
        let codes = stream.code.codewords().map(|(symbol, codeword)| {
            json!({"symbol": symbol, "length": codeword.len(), "codeword": codeword.to_string()})
        });
        json!({"name": stream.name, "symbols": stream.symbols, "reused": stream.is_reused, "codes": Value::from_iter(codes)})
    };
    let fields = json!({
        "block": number,
        "kind": block.kind,
        "filter": block.filter,
        "size": block.size,
        "packed_size": block.packed_size,
        "streams": Value::from_iter(block.streams.iter().map(stream)),
    });
    json::at(entry.path(), fields)
}
