//! A scratch folder to run shell commands in, and ways to judge what they did.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use serde_json::Value;

use crate::tools;

pub const MIB: usize = 1 << 20;
pub const NOBODY: u32 = 65534;
const HFA: &str = env!("CARGO_BIN_EXE_hfa");

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Bytes with both repeats and a skewed histogram.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let (mut rng, mut bytes) = (fastrand::Rng::with_seed(seed), Vec::new());
    let phrases: Vec<String> =
        (0..500).map(|_| (0..rng.usize(3..60)).map(|_| rng.lowercase()).collect()).collect();
    while bytes.len() < len {
        bytes.extend(phrases[rng.usize(..phrases.len())].as_bytes());
        bytes.push(b' ');
    }
    bytes.truncate(len);
    bytes
}

pub struct Sandbox {
    root: PathBuf,
    programs: PathBuf,
    user: Option<u32>,
}

impl Sandbox {
    pub fn new() -> Self {
        tools::need_shell();
        let root = tempfile::tempdir().unwrap().keep();
        fs::create_dir(root.join("home")).unwrap();
        Self { root, programs: Path::new(HFA).parent().unwrap().into(), user: None }
    }

    /// One whose commands are bound by permissions, even if the tests are not.
    pub fn unprivileged() -> Self {
        let mut sandbox = Self::new();
        if is_root() {
            // The build folder may be closed to other users.
            sandbox.ok(&format!("install -m 755 '{HFA}' ../hfa"));
            fs::set_permissions(&sandbox.root, PermissionsExt::from_mode(0o755)).unwrap();
            chown(sandbox.path(""), Some(NOBODY), Some(NOBODY)).unwrap();
            (sandbox.programs, sandbox.user) = (sandbox.root.clone(), Some(NOBODY));
        }
        sandbox
    }

    /// One with `t/a`, `t/sub/b`, `t/sub/c.log` and the empty folder `t/void`, packed in `t.hfa`.
    pub fn with_archive() -> Self {
        let sandbox = Self::new();
        sandbox.ok("mkdir -p t/sub t/void; echo alpha > t/a; echo beta > t/sub/b
                    echo gamma > t/sub/c.log; hfa pack t");
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join("home").join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn stat(&self, name: &str) -> fs::Metadata {
        fs::symlink_metadata(self.path(name)).unwrap()
    }

    /// A bash that stops at the first failure, with `hfa` on its path.
    pub fn command(&self, script: &str) -> Command {
        let path = format!("{}:{}", self.programs.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", &format!("umask 022; {script}")]);
        command.env_clear().envs([("PATH", &*path), ("TZ", "UTC"), ("TERM", "xterm")]);
        command.current_dir(self.path("")).stdin(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// Starts one command, with a pipe for each of its streams.
    pub fn spawn(&self, line: &str) -> Child {
        let mut command = self.command(&format!("exec {line}"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub fn run(&self, script: &str) -> Run {
        Run::new(script, self.command(script).output().unwrap())
    }

    /// The standard output of a script that must succeed with nothing on standard error.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        self.run(script).exits(0).silently().out
    }

    /// As [`Self::ok`], with spaces for line ends.
    #[track_caller]
    pub fn words(&self, script: &str) -> String {
        self.ok(script).lines().collect::<Vec<_>>().join(" ")
    }

    /// The paths beneath `folder`, sorted, with spaces between them.
    #[track_caller]
    pub fn names(&self, folder: &str) -> String {
        self.words(&format!("find {folder} -mindepth 1 -printf '%P\\n' | sort"))
    }

    /// Runs a script that mounts file systems, which only it sees. Nothing if that is forbidden.
    pub fn run_with_mounts(&self, script: &str) -> Option<Run> {
        tools::have(&["unshare", "mount"]).then_some(())?;
        let unshare = if is_root() { "unshare -m" } else { "unshare -rm" };
        if self.run(&format!("{unshare} mount -t tmpfs none .")).code != Some(0) {
            tools::skip("this system allows no private mounts");
            return None;
        }
        self.write("../script", script);
        Some(self.run(&format!("{unshare} bash -e -o pipefail ../script")))
    }

    /// Compares all that a restore promises, without the help of `hfa diff`.
    #[track_caller]
    pub fn assert_same_tree(&self, original: &str, copy: &str) {
        let [original, copy] = [original, copy].map(|name| describe_tree(&self.path(name)));
        for (left, right) in original.iter().zip(&copy) {
            assert_eq!(left, right);
        }
        assert_eq!(original.len(), copy.len());
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let script = r#"rm -rf "$0" 2> /dev/null || { chmod -R u+rwx "$0"; rm -rf "$0"; }"#;
        let _only_litter = Command::new("sh").args(["-c", script]).arg(&self.root).status();
    }
}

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

/// A finished script.
#[derive(Debug)]
pub struct Run {
    script: String,
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn new(script: &str, output: Output) -> Self {
        let [out, err] =
            [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into());
        Self { script: script.into(), code: output.status.code(), out, err }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.script, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "{}\nlacks {text:?} in:\n{}", self.script, self.err);
        self
    }

    #[track_caller]
    pub fn silently(self) -> Self {
        assert_eq!(self.err, "", "{}", self.script);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert_eq!(self.out, text, "{}\n{}", self.script, self.err);
        self
    }
}

/// One object for each line.
#[track_caller]
pub fn objects(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}
