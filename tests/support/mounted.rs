//! A running `hfa mount`, which never outlives its test.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::tools;

/// Whether this user can mount. If not, it says that the test is skipped.
pub fn can_mount() -> bool {
    /// Asks `fusermount3`, so that a fault of hfa does not pass for a lack of rights.
    static IS_ALLOWED: LazyLock<bool> = LazyLock::new(|| {
        const PROBE: &str = "import os, socket, subprocess, sys
ours, theirs = socket.socketpair()
os.environ['_FUSE_COMMFD'] = str(theirs.fileno())
subprocess.run(['fusermount3', sys.argv[1]], pass_fds=[theirs.fileno()], check=True)
subprocess.run(['fusermount3', '-uz', sys.argv[1]], check=True)";
        let folder = tempfile::tempdir().unwrap();
        let probe = Command::new("python3").args(["-c", PROBE]).arg(folder.path()).output();
        File::options().read(true).write(true).open("/dev/fuse").is_ok()
            && probe.unwrap().status.success()
    });
    if !tools::have(&["fusermount3", "python3"]) {
        return false;
    }
    if !*IS_ALLOWED {
        // Some systems open the device only to root.
        tools::leave_to_root("this user cannot mount through /dev/fuse");
    }
    *IS_ALLOWED
}

pub struct Mounted {
    child: Option<Child>,
    folder: PathBuf,
    /// A file, since a pipe that nobody reads would hold up the command.
    messages: tempfile::NamedTempFile,
}

impl Mounted {
    /// Starts `command`, and waits until it has mounted on `folder`.
    #[track_caller]
    pub fn new(command: Command, folder: PathBuf) -> Self {
        let line = format!("{command:?}");
        match Self::try_new(command, folder) {
            Ok(mounted) => mounted,
            Err(output) => panic!("{line}\n{}", String::from_utf8_lossy(&output.stderr)),
        }
    }

    /// As [`Self::new`], but returns the output of a command that ends without a mount.
    pub fn try_new(mut command: Command, folder: PathBuf) -> Result<Self, Output> {
        fs::create_dir_all(&folder).unwrap();
        let messages = tempfile::NamedTempFile::new().unwrap();
        let mut child = command.stderr(messages.reopen().unwrap()).spawn().unwrap();
        while !is_mounted(&folder) {
            if child.try_wait().unwrap().is_some() {
                let output = child.wait_with_output().unwrap();
                return Err(Output { stderr: fs::read(&messages).unwrap(), ..output });
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(Self { child: Some(child), folder, messages })
    }

    #[track_caller]
    pub fn unmount(self) -> Output {
        assert!(fusermount("-u", &self.folder));
        self.wait()
    }

    #[track_caller]
    pub fn signal(self, signal: Signal) -> Output {
        kill_process(Pid::from_child(self.child.as_ref().unwrap()), signal).unwrap();
        self.wait()
    }

    #[track_caller]
    pub fn wait(mut self) -> Output {
        let output = self.child.take().unwrap().wait_with_output().unwrap();
        assert!(!is_mounted(&self.folder));
        Output { stderr: fs::read(&self.messages).unwrap(), ..output }
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        fusermount("-uz", &self.folder);
        if let Some(mut child) = self.child.take() {
            let _may_have_ended = (child.kill(), child.wait());
        }
    }
}

fn fusermount(flags: &str, folder: &Path) -> bool {
    let mut command = Command::new("fusermount3");
    command.arg(flags).arg(folder).stderr(Stdio::null()).status().unwrap().success()
}

/// One whose process is gone counts too.
fn is_mounted(folder: &Path) -> bool {
    let above = fs::metadata(folder.parent().unwrap()).unwrap().dev();
    !fs::metadata(folder).is_ok_and(|it| it.dev() == above)
}
