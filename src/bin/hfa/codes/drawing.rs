//! The tree, drawn for a terminal or for Graphviz.

use std::io::{self, Write};

use hfa::huffman::Node;

use super::COLUMNS;
use super::analysis::{Analysis, grouped, symbol_name};

/// Besides its indent and weight, the most that a line takes: a branch, a digit and a name.
const LINE_OVERHEAD: usize = "+-255 padding ".len();

/// Calls `visit` with each node, parents first, and the digits of the path to it.
fn walk(
    node: &Node,
    path: &mut Vec<u8>,
    visit: &mut dyn FnMut(&Node, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    visit(node, path)?;
    for (child, digit) in node.children().zip(0..=u8::MAX) {
        path.push(digit);
        walk(child, path, visit)?;
        path.pop();
    }
    Ok(())
}

/// The name of a leaf's symbol, or "padding". It is `None` for a node that has children.
fn leaf_name(node: &Node) -> Option<String> {
    (node.children().len() == 0).then(|| node.symbol().map_or("padding".into(), symbol_name))
}

/// Formats a digit as it appears in a codeword.
fn digit_name(digit: u8, radix: usize) -> String {
    let letter = char::from_digit(digit.into(), 36).filter(|_| radix <= 36);
    letter.map_or_else(|| digit.to_string(), String::from)
}

pub fn write_tree(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let Some(root) = analysis.tree.root() else { return Ok(()) };
    let radix = analysis.tree.radix();
    let depth = analysis.symbols.last().map_or(0, |symbol| symbol.codeword.len());
    let room = COLUMNS - LINE_OVERHEAD - grouped(root.weight()).len();
    let indent = (room / depth.max(1)).clamp(1, 4);
    let is_last = |digit: u8| usize::from(digit) + 1 == radix;

    let mut is_canonical = true;
    walk(root, &mut Vec::new(), &mut |node, path| {
        if let Some((&digit, above)) = path.split_last() {
            for &digit in above {
                write!(out, "{:indent$}", if is_last(digit) { ' ' } else { '│' })?;
            }
            write!(
                out,
                "{}─{} ",
                if is_last(digit) { '└' } else { '├' },
                digit_name(digit, radix)
            )?;
        }
        let symbol = analysis.symbols.iter().find(|symbol| Some(symbol.byte) == node.symbol());
        is_canonical &= symbol.is_none_or(|symbol| symbol.codeword.digits() == path);
        match leaf_name(node) {
            Some(name) => writeln!(out, "{name} {}", grouped(node.weight())),
            None => writeln!(out, "({})", grouped(node.weight())),
        }
    })?;
    if !is_canonical {
        writeln!(
            out,
            "\nThe canonical codewords are as long as these paths, but numbered afresh."
        )?;
    }
    writeln!(out)
}

pub fn write_dot(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "digraph huffman {{\n  ordering=out;")?;
    // The numbers of the nodes from the root down to the current one.
    let (mut lineage, mut number) = (Vec::new(), 0);
    let mut write_node = |node: &Node, path: &[u8]| {
        let weight = grouped(node.weight());
        match leaf_name(node) {
            Some(name) => {
                let name = name.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;");
                let style = if node.symbol().is_none() { ", style=dashed" } else { "" };
                writeln!(out, "  n{number} [label=\"{name}\\n{weight}\", shape=box{style}];")?;
            }
            None => writeln!(out, "  n{number} [label=\"{weight}\"];")?,
        }
        lineage.truncate(path.len());
        if let Some((parent, &digit)) = lineage.last().zip(path.last()) {
            let digit = digit_name(digit, analysis.tree.radix());
            writeln!(out, "  n{parent} -> n{number} [label=\"{digit}\"];")?;
        }
        lineage.push(number);
        number += 1;
        Ok(())
    };
    if let Some(root) = analysis.tree.root() {
        walk(root, &mut Vec::new(), &mut write_node)?;
    }
    writeln!(out, "}}")
}
