//! A scratch folder to run commands in.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::{Run, describe_tree, is_root, tools};

pub const NOBODY: u32 = 65534;

/// Without the feature `cli` there is no command, and only the library's tests are built.
const HFA: &str = match option_env!("CARGO_BIN_EXE_hfa") {
    Some(path) => path,
    None => "./hfa",
};

/// A folder that is removed when this is dropped. Commands start in it, and inherit only `PATH`.
pub struct Sandbox {
    root: PathBuf,
    /// The folder that has `hfa`.
    pub(super) programs: PathBuf,
    user: Option<u32>,
    variables: Vec<(&'static str, String)>,
    pub(super) is_capped: bool,
}

impl Sandbox {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap().keep();
        fs::create_dir(root.join("home")).unwrap();
        let programs = Path::new(HFA).parent().unwrap().to_owned();
        let variables = vec![("TZ", "UTC".into()), ("TERM", "xterm".into())];
        Self { root, programs, user: None, variables, is_capped: false }
    }

    /// One where [`Self::hfa`] gets two threads, 512 MiB of address space and 10 s of processor time.
    pub fn capped() -> Self {
        let mut sandbox = Self::new();
        sandbox.is_capped = true;
        sandbox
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

    /// Sets an environment variable for every later command.
    pub fn with_variable(mut self, name: &'static str, value: impl ToString) -> Self {
        self.variables.push((name, value.to_string()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join("home").join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).expect(name)
    }

    pub fn stat(&self, name: &str) -> fs::Metadata {
        fs::symlink_metadata(self.path(name)).unwrap()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// Removes a folder, if it is there.
    pub fn clear(&self, folder: &str) {
        if self.has(folder) {
            fs::remove_dir_all(self.path(folder)).unwrap();
        }
    }

    /// Any program, with this folder, user and environment, and with `hfa` on its path.
    pub fn program(&self, name: impl AsRef<OsStr>) -> Command {
        let path = format!("{}:{}", self.programs.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(name);
        command.env_clear().env("PATH", path).envs(self.variables.iter().cloned());
        command.current_dir(self.path("")).stdin(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// As [`Self::program`], by the shell's full path. To search a child's own `PATH`, the standard
    /// library would fork this large process, which takes longer than most scripts do.
    pub(super) fn shell(&self, name: &str) -> Command {
        self.program(tools::find(name).expect("the tests need sh and bash"))
    }

    /// A bash that stops at the first failure.
    pub fn command(&self, script: &str) -> Command {
        let mut command = self.shell("bash");
        command.args(["-e", "-o", "pipefail", "-c", &format!("umask 022; {script}")]);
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

    /// The standard output of a Python program that must succeed.
    #[track_caller]
    pub fn python(&self, program: &str) -> String {
        let output = self.program("python3").args(["-c", program]).output().expect("python3");
        Run::new(program, output).exits(0).text()
    }

    /// The standard output of a script that must succeed with nothing on standard error.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        self.run(script).exits(0).silently().text()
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
            tools::leave_to_root("this user can make no private mounts");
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
