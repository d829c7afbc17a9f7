//! Spellings that other backup programs understand in a list of excludes, and gitignore does not.

/// Says how `pattern` is taken literally where its author most likely meant something else.
pub fn oddity_of(pattern: &[u8]) -> Option<&'static str> {
    let text = String::from_utf8_lossy(pattern);
    // Spaces at the end are dropped anyway.
    let text = text.strip_prefix('!').unwrap_or(&text).trim_end_matches(' ');
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
    let starts_with_any = |starts: &[&str]| starts.iter().any(|start| text.starts_with(start));
    let has_comment = text.match_indices('#').any(|(at, _)| text[..at].ends_with(is_blank));
    let (first, is_path) = text.split_once('/').map_or((text, false), |(first, _)| (first, true));
    let is_name = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    let is_home = first.strip_prefix('~').is_some_and(|user| is_path && is_name(user));
    // `$RECYCLE.BIN` and `$Extend` are real names.
    let is_variable = first.strip_prefix('$').is_some_and(|name| {
        name.starts_with('{')
            || (is_path && name.chars().all(|c| c.is_ascii_uppercase() || c == '_'))
    });
    let is_quoted =
        text.starts_with(['"', '\'', '“', '‘']) && text.ends_with(['"', '\'', '”', '’']);
    let has_backslash_path =
        text.split('\\').skip(1).any(|rest| rest.starts_with(char::is_alphanumeric));
    Some(if text.trim_start_matches(is_blank).starts_with('#') {
        // It is a comment, and is meant to match nothing.
        return None;
    } else if has_comment {
        "a comment needs a line of its own, and a name with ' #' is written ' \\#'"
    } else if text.starts_with(is_blank) || text.ends_with(is_blank) {
        "the blank at its start or end counts as part of the name"
    } else if is_home || is_variable {
        "~ and variables are not expanded, so write the path in full"
    } else if starts_with_any(&["- ", "+ ", "--exclude", "sh:", "fm:", "re:", "pp:", "pf:"]) {
        "a pattern takes no prefix, except ! to keep what it matches"
    } else if is_quoted {
        "its quotes count as part of the name"
    } else if has_backslash_path {
        "folders are separated by /, and a backslash only escapes"
    } else {
        return None;
    })
}
