//! The code as a table, and its totals.

use std::io::{self, Write};

use hfa::huffman::MAX_CODE_LENGTH;

use super::COLUMNS;
use super::analysis::{Analysis, Symbol, grouped, symbol_name};

const LONGEST_BAR: usize = 40;
/// From one eighth of a cell to a whole one.
const EIGHTHS: [char; 8] = ['▏', '▎', '▍', '▌', '▋', '▊', '▉', '█'];

pub fn write_symbols(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let Some(most) = analysis.symbols.iter().map(|symbol| symbol.count).max() else {
        return Ok(());
    };
    let count_width = grouped(most.into()).len().max("count".len());
    let word_lengths = analysis.symbols.iter().map(|symbol| symbol.codeword.to_string().len());
    let word_width = word_lengths.fold("codeword".len(), usize::max);
    let row = |symbol: &str, count: &str, length: &str, codeword: &str| {
        format!("{symbol:6}  {count:>count_width$}  {length:>6}  {codeword:word_width$}  ")
    };

    let heading = row("symbol", "count", "length", "codeword");
    let bar_width = COLUMNS.saturating_sub(heading.len()).min(LONGEST_BAR);
    writeln!(out, "{}", heading.trim_end())?;
    for Symbol { byte, count, codeword } in &analysis.symbols {
        let word = if codeword.is_empty() { "(empty)".into() } else { codeword.to_string() };
        let cells =
            row(&symbol_name(*byte), &grouped((*count).into()), &codeword.len().to_string(), &word);
        writeln!(out, "{}", (cells + &bar(*count, most, bar_width)).trim_end())?;
    }
    writeln!(out)
}

/// Draws a bar for `count`, where `most` fills `width`. It rounds up, so the rarest symbol shows.
fn bar(count: u64, most: u64, width: usize) -> String {
    let eighths = (u128::from(count) * 8 * width as u128).div_ceil(most.into()) as usize;
    (0..eighths).step_by(8).map(|done| EIGHTHS[(eighths - done).min(8) - 1]).collect()
}

pub fn write_totals(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let Analysis { bytes, bits, digits, .. } = analysis;
    let radix = analysis.tree.radix();
    let whole = |label: &str, total: u128| (label.to_owned(), grouped(total), total as f64);
    let bound = |total: f64| ("entropy bound".to_owned(), grouped(total.round() as u128), total);
    let mut sections = Vec::new();
    if radix != 2 {
        let rows = vec![
            whole("fixed length", digits.fixed),
            whole("Huffman", digits.huffman),
            bound(digits.entropy),
        ];
        sections.push((format!("radix {radix}"), "digits", rows));
    }
    let limited =
        whole(&format!("Huffman, at most {MAX_CODE_LENGTH} bits"), analysis.limited_bits());
    let rows = vec![
        whole("fixed length", bits.fixed),
        whole("Huffman", bits.huffman),
        limited,
        bound(bits.entropy),
    ];
    sections.push(("binary code".into(), "bits", rows));

    let plural = |count: u64| if count == 1 { "" } else { "s" };
    let symbols = analysis.symbols.len() as u64;
    writeln!(
        out,
        "{} byte{}, {symbols} distinct symbol{}",
        grouped((*bytes).into()),
        plural(*bytes),
        plural(symbols)
    )?;
    let width = grouped(bits.fixed).len().max("digits".len());
    for (title, unit, rows) in sections {
        writeln!(out, "\n{title:24}  {unit:>width$}  per symbol")?;
        for (label, shown, total) in rows {
            writeln!(out, "{label:24}  {shown:>width$}  {:10.3}", total / (*bytes).max(1) as f64)?;
        }
    }
    Ok(())
}
