//! The chosen profile of `~/.aws/config` and `~/.aws/credentials`.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::error::describe;
use crate::store::retry::Fault;

/// A profile's settings. One that is indented under `s3 =` is named `s3.NAME`.
#[derive(Default)]
pub(super) struct Profile(HashMap<String, String>);

impl Profile {
    pub(super) fn load(variable: impl Fn(&str) -> Option<String>) -> Result<Self, Fault> {
        let config = read(variable("AWS_CONFIG_FILE"), "config")?;
        let credentials = read(variable("AWS_SHARED_CREDENTIALS_FILE"), "credentials")?;
        let chosen = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let name = chosen.as_deref().unwrap_or("default");
        match Self::parse(&config, &credentials, name) {
            // Going on would send the archive to another endpoint than the one that was meant.
            None if name != "default" => {
                Err(Fault::permanent(format!("there is no AWS profile named {name}")))
            }
            profile => Ok(profile.unwrap_or_default()),
        }
    }

    pub(super) fn parse(config: &str, credentials: &str, name: &str) -> Option<Self> {
        let sections = [
            section(config, name).filter(|_| name == "default"),
            section(config, &format!("profile {name}")),
            section(credentials, name),
        ];
        let mut settings = sections.into_iter().flatten().reduce(|mut all, more| {
            all.extend(more);
            all
        })?;
        let services = settings.get("services").map(|name| format!("services {name}"));
        settings.extend(services.and_then(|title| section(config, &title)).unwrap_or_default());
        Some(Self(settings))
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
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into()),
        // A service often runs with a home that it may not enter.
        Err(cause) if cause.kind() == ErrorKind::NotFound || !path.exists() => Ok(String::new()),
        Err(cause) => Err(Fault::permanent(format!("{}: {}", path.display(), describe(&cause)))),
    }
}

/// The settings under `[title]`, if there is such a line.
fn section(text: &str, title: &str) -> Option<HashMap<String, String>> {
    let (mut settings, mut is_inside) = (None, false);
    // A name without a value, and its indent.
    let mut parent: Option<(String, usize)> = None;
    for line in text.trim_start_matches('\u{feff}').lines() {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if let Some((heading, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = heading.split_whitespace().map(|word| word.trim_matches('"'));
            (is_inside, parent) = (words.eq(title.split_whitespace()), None);
            settings = settings.or(is_inside.then(HashMap::new));
        } else if let Some((name, value)) = line.split_once('=')
            && let Some(settings) = settings.as_mut().filter(|_| is_inside)
            && !line.starts_with(['#', ';'])
        {
            let (name, value) = (name.trim().to_ascii_lowercase(), value.trim().to_owned());
            parent = parent.filter(|(_, outer)| indent > *outer);
            match &parent {
                None if value.is_empty() => parent = Some((name, indent)),
                None => drop(settings.insert(name, value)),
                Some((outer, _)) => drop(settings.insert(format!("{outer}.{name}"), value)),
            }
        }
    }
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_is_gathered_from_both_files() {
        let config = "\u{feff}[default]\r\nregion=a\r\n[profile  work] # ours\nRegion = b\n\
                      # region = c\ns3 =\n  addressing_style = path\nservices = own\nkey = old\n\
                      [services own]\nsts =\n endpoint_url = x\ns3 =\n endpoint_url = y\n";
        let work =
            Profile::parse(config, "[work]\n  key = a=b\n[other]\nkey = no", "work").unwrap();
        let names = ["region", "s3.addressing_style", "s3.endpoint_url", "key"];
        assert_eq!(names.map(|name| work.get(name).unwrap()), ["b", "path", "y", "a=b"]);
        assert_eq!(work.get("endpoint_url"), None);
        assert_eq!(Profile::parse(config, "", "default").unwrap().get("region").unwrap(), "a");
        assert!(Profile::parse(config, "", "other").is_none());
    }
}
