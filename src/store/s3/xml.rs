//! The few values that S3's documents are read for. Servers differ in their namespaces.

use roxmltree::Document;

/// Parses a document after any spaces, which S3 sends to keep a slow reply's connection alive.
fn parse(text: &str) -> Option<Document<'_>> {
    Document::parse(text.trim_start()).ok()
}

/// The name of the outermost element, if `text` is a whole document.
pub(super) fn root(text: &str) -> Option<String> {
    Some(parse(text)?.root_element().tag_name().name().into())
}

/// The text of each element called `name`.
pub(super) fn all(text: &str, name: &str) -> Vec<String> {
    let Some(document) = parse(text) else { return Vec::new() };
    let elements = document.descendants().filter(|node| node.tag_name().name() == name);
    elements.filter_map(|node| node.text().map(String::from)).collect()
}

pub(super) fn first(text: &str, name: &str) -> Option<String> {
    all(text, name).into_iter().next()
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
