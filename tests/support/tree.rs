//! Reads back what is on disk, and sets attributes there.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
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

/// All that a restore promises of each path, `root` included.
pub fn describe_tree(root: &Path) -> BTreeMap<PathBuf, String> {
    let (mut tree, mut queue) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = queue.pop() {
        let it = fs::symlink_metadata(&path).unwrap();
        if it.is_dir() {
            queue.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        }
        let content = it.is_file().then(|| (it.len(), crc32fast::hash(&fs::read(&path).unwrap())));
        let (time, owner) = ((it.mtime(), it.mtime_nsec()), (it.uid(), it.gid()));
        let facts = (time, owner, it.nlink(), it.rdev(), content, fs::read_link(&path).ok());
        let description = format!("{:o} {facts:?} {:?}", it.mode(), xattrs(&path));
        tree.insert(path.strip_prefix(root).unwrap().to_owned(), description);
    }
    tree
}

fn xattrs(path: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut buffer = vec![0; 64 << 10];
    let len = rustix::fs::llistxattr(path, &mut buffer[..]).unwrap();
    let names = String::from_utf8(buffer[..len].to_vec()).unwrap();
    let with_value = |name: &str| {
        let len = rustix::fs::lgetxattr(path, name, &mut buffer[..]).unwrap();
        (name.to_owned(), buffer[..len].to_vec())
    };
    names.split_terminator('\0').map(with_value).collect()
}

pub fn set_xattr(path: &Path, name: &str, value: &[u8]) {
    rustix::fs::lsetxattr(path, name, value, rustix::fs::XattrFlags::empty()).unwrap();
}

/// Sets the `access` or `default` ACL to u::rwx, u:4321:r-x, g::---, m::r-x, o::---.
pub fn set_acl(path: &Path, kind: &str) {
    let rules = [(1, 7, !0), (2, 5, 4321), (4, 0, !0), (0x10, 5, !0), (0x20, 0, !0)];
    let words = rules.into_iter().flat_map(|(tag, rights, id)| [tag | rights << 16, id]);
    let value: Vec<u8> = [2].into_iter().chain(words).flat_map(u32::to_le_bytes).collect();
    set_xattr(path, &format!("system.posix_acl_{kind}"), &value);
}
