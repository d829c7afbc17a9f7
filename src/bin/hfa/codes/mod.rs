//! `hfa codes`.

mod analysis;
mod drawing;
mod table;

use std::io::{self, BufWriter, Read, Write};
use std::path::PathBuf;

use hfa::huffman;
use serde_json::{Value, json};

use self::analysis::{Analysis, Symbol, symbol_name};
use crate::common::Common;
use crate::exit::{ExitStatus, Failure, Outcome};
use crate::streams;

/// The width that the table and the tree keep within.
const COLUMNS: usize = 80;
const READ_AT_ONCE: u64 = 256 << 10;

/// Explain a file's optimal Huffman code
#[derive(clap::Args)]
#[command(after_help = "Examples:
  hfa codes README.md
  printf abracadabra | hfa codes - --tree
  hfa codes README.md --radix 3 --dot | dot -Tsvg > tree.svg")]
pub struct Args {
    /// Any file; - is standard input
    file: PathBuf,
    /// Draw the tree, with its merged weights, in place of the table
    #[arg(long, conflicts_with_all = ["dot", "json"])]
    tree: bool,
    /// Print the tree for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
    /// Build the code with this many different digits, from 2 to 256
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(2..=256))]
    radix: u16,
}

pub fn run(args: &Args, common: Common) -> Outcome {
    let name = streams::input_name(&args.file);
    let counts = count(streams::open_input(&args.file)?)
        .map_err(|cause| Failure::io(&cause, "read", &name))?;
    let analysis =
        Analysis::new(counts, args.radix.into()).map_err(|error| Failure::of(&error, &name))?;
    match show(&analysis, args, common, &mut BufWriter::new(streams::raw_stdout()?)) {
        Ok(()) => Ok(ExitStatus::Done),
        Err(cause) => Failure::stdout(cause).unless_reader_left(ExitStatus::Done),
    }
}

fn count(mut input: impl Read) -> io::Result<[u64; 256]> {
    let (mut counts, mut piece) = ([0; 256], Vec::new());
    while input.by_ref().take(READ_AT_ONCE).read_to_end(&mut piece)? > 0 {
        for (sum, more) in counts.iter_mut().zip(huffman::count(&piece)) {
            *sum += more;
        }
        piece.clear();
    }
    Ok(counts)
}

fn show(analysis: &Analysis, args: &Args, common: Common, out: &mut dyn Write) -> io::Result<()> {
    if common.json {
        writeln!(out, "{}", as_json(analysis))?;
    } else if args.dot {
        drawing::write_dot(analysis, out)?;
    } else {
        let write_code = if args.tree { drawing::write_tree } else { table::write_symbols };
        write_code(analysis, out)?;
        table::write_totals(analysis, out)?;
    }
    out.flush()
}

fn as_json(analysis: &Analysis) -> Value {
    let code = |Symbol { byte, count, codeword }: &Symbol| {
        json!({
            "symbol": byte,
            "name": symbol_name(*byte),
            "count": count,
            "length": codeword.len(),
            "codeword": codeword.to_string(),
        })
    };
    json!({
        "size": analysis.bytes,
        "huffman_bits": analysis.bits.huffman,
        "fixed_bits": analysis.bits.fixed,
        "limited_bits": analysis.limited_bits(),
        "entropy_bits": analysis.bits.entropy,
        "radix": analysis.tree.radix(),
        "huffman_digits": analysis.digits.huffman,
        "fixed_digits": analysis.digits.fixed,
        "entropy_digits": analysis.digits.entropy,
        "codes": analysis.symbols.iter().map(code).collect::<Value>(),
    })
}
