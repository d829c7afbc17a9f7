//! Reads back what is on disk.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

pub type Files = BTreeMap<String, Vec<u8>>;

/// Everything beneath `folder`, without following links. A missing folder is empty.
pub fn walk(folder: &Path) -> Vec<(PathBuf, Metadata)> {
    let mut found = Vec::new();
    for child in fs::read_dir(folder).into_iter().flatten() {
        let path = child.unwrap().path();
        let metadata = path.symlink_metadata().unwrap();
        if metadata.is_dir() {
            found.extend(walk(&path));
        }
        found.push((path, metadata));
    }
    found.sort_by(|a, b| a.0.cmp(&b.0));
    found
}

/// The content of the regular files beneath `folder`, by their paths from there.
pub fn files(folder: &Path) -> Files {
    let name = |path: &Path| path.strip_prefix(folder).unwrap().to_string_lossy().into_owned();
    let files = walk(folder).into_iter().filter(|(_, metadata)| metadata.is_file());
    files.map(|(path, _)| (name(&path), fs::read(&path).unwrap())).collect()
}

/// The names of the files that `folder` lacks. It may hold nothing else, and nothing wrong.
#[track_caller]
pub fn missing(folder: &Path, originals: &Files) -> Vec<String> {
    let restored = files(folder);
    for (name, content) in &restored {
        assert!(originals.get(name) == Some(content), "{name} was written, and is wrong");
    }
    originals.keys().filter(|name| !restored.contains_key(*name)).cloned().collect()
}
