//! The chosen profile of `~/.aws/config` and `~/.aws/credentials`.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::error::describe;
use crate::store::retry::Fault;

/// What pasting from a web page or a document brings along.
const INVISIBLE: [char; 4] = ['\u{feff}', '\u{200b}', '\u{2060}', '\u{1a}'];
const QUOTES: [char; 6] = ['"', '\'', '“', '”', '‘', '’'];
/// The settings without which a request would go elsewhere, or be signed by another.
const VITAL_SETTINGS: [&str; 6] = [
    "aws_access_key_id",
    "aws_secret_access_key",
    "aws_session_token",
    "credential_process",
    "endpoint_url",
    "region",
];

/// A profile's settings. One that is indented under `s3 =` is named `s3.NAME`.
#[derive(Default)]
pub(super) struct Profile(HashMap<String, String>);

impl Profile {
    pub(super) fn load(variable: impl Fn(&str) -> Option<String>) -> Result<Self, Fault> {
        let config = read(variable("AWS_CONFIG_FILE"), "config")?;
        let credentials = read(variable("AWS_SHARED_CREDENTIALS_FILE"), "credentials")?;
        let chosen = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let name = chosen.as_deref().unwrap_or("default");
        match Self::parse(&config, &credentials, name)? {
            // Going on would send the archive to another endpoint than the one that was meant.
            None if name != "default" => {
                Err(Fault::permanent(format!("there is no AWS profile named {name}")))
            }
            profile => Ok(profile.unwrap_or_default()),
        }
    }

    pub(super) fn parse(
        config: &str,
        credentials: &str,
        name: &str,
    ) -> Result<Option<Self>, Fault> {
        let sections = [
            if name == "default" { section(config, name)? } else { None },
            section(config, &format!("profile {name}"))?,
            section(credentials, name)?,
        ];
        if sections.iter().all(Option::is_none) {
            return Ok(None);
        }
        let mut settings: HashMap<_, _> = sections.into_iter().flatten().flatten().collect();
        if let Some(services) = settings.get("services") {
            settings.extend(section(config, &format!("services {services}"))?.unwrap_or_default());
        }
        Ok(Some(Self(settings)))
    }

    pub(super) fn get(&self, name: &str) -> Option<String> {
        self.0.get(name).cloned()
    }
}

/// Reads the file that was `named`, or else the usual one. It counts as empty if it is not there.
fn read(named: Option<String>, file_name: &str) -> Result<String, Fault> {
    let name = named.unwrap_or_else(|| format!("~/.aws/{file_name}"));
    let path = match (name.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => PathBuf::from(name),
    };
    match std::fs::read(&path) {
        Ok(bytes) => Ok(decode(&bytes)),
        // A service often runs with a home that it may not enter.
        Err(cause) if cause.kind() == ErrorKind::NotFound || !path.exists() => Ok(String::new()),
        Err(cause) => Err(Fault::permanent(format!("{}: {}", path.display(), describe(&cause)))),
    }
}

/// Decodes a file as editors save it: in UTF-8 or UTF-16, with or without a byte order mark.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    }
}

/// The settings under `[title]`, if there is such a line. A line that would change where requests
/// go or how they are signed is never passed over because it cannot be understood.
fn section(text: &str, title: &str) -> Result<Option<HashMap<String, String>>, Fault> {
    let text = text.replace(INVISIBLE, "").replace("\r\n", "\n");
    let (mut settings, mut is_inside, mut has_heading) = (None, false, false);
    // A name without a value, and its indent.
    let mut parent: Option<(String, usize)> = None;
    for line in text.split(['\n', '\r']) {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if let Some((heading, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = heading.split_whitespace().map(|word| word.trim_matches(QUOTES));
            (is_inside, has_heading, parent) = (words.eq(title.split_whitespace()), true, None);
            settings = settings.or(is_inside.then(HashMap::new));
            continue;
        }
        // Lines before any heading can only be meant for the default profile.
        let is_wanted = is_inside || (!has_heading && title == "default");
        if !is_wanted || line.starts_with(['#', ';']) {
            continue;
        }
        let Some((name, value)) = setting(line)? else { continue };
        let settings = settings.get_or_insert_default();
        parent = parent.filter(|(_, outer)| indent > *outer);
        match &parent {
            None if value.is_empty() => parent = Some((name, indent)),
            None => drop(settings.insert(name, value)),
            Some((outer, _)) => drop(settings.insert(format!("{outer}.{name}"), value)),
        }
    }
    Ok(settings)
}

/// Splits `name = value` or `name: value`. It also takes a line that was pasted from a shell.
fn setting(line: &str) -> Result<Option<(String, String)>, Fault> {
    let line = line.strip_prefix("export ").unwrap_or(line).trim_start();
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let (name, rest) = line.split_at(line.find(|letter| !is_in_name(letter)).unwrap_or(line.len()));
    let name = name.to_ascii_lowercase();
    let Some(value) = rest.trim_start().strip_prefix(['=', ':']) else {
        if VITAL_SETTINGS.contains(&&*name) {
            return Err(Fault::permanent(format!("the AWS profile's {name} has no = after it")));
        }
        return Ok(None);
    };
    if name == "credential_process" {
        return Ok(Some((name, value.trim().into())));
    }
    let starts_comment = |&(at, _): &(usize, &str)| value[..at].ends_with(char::is_whitespace);
    let end =
        value.match_indices(['#', ';']).find(starts_comment).map_or(value.len(), |(at, _)| at);
    Ok(Some((name, value[..end].trim().trim_matches(QUOTES).into())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_is_gathered_from_both_files() {
        let config = "\u{feff}[default]\r\nregion=a\r\n[profile  work] # ours\nRegion = b\n\
                      # region = c\ns3 =\n  addressing_style = path\nservices = own\nkey = old\n\
                      [services own]\nsts =\n endpoint_url = x\ns3 =\n endpoint_url = y\n";
        let work = Profile::parse(config, "[work]\n  key = a=b\n[other]\nkey = no", "work")
            .unwrap()
            .unwrap();
        let names = ["region", "s3.addressing_style", "s3.endpoint_url", "key"];
        assert_eq!(names.map(|name| work.get(name).unwrap()), ["b", "path", "y", "a=b"]);
        assert_eq!(work.get("endpoint_url"), None);
        assert_eq!(
            Profile::parse(config, "", "default").unwrap().unwrap().get("region").unwrap(),
            "a"
        );
        assert!(Profile::parse(config, "", "other").unwrap().is_none());
    }
}
