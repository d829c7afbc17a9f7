//! The names of unfinished files, which tell who writes them, so that those of a killed run can be
//! cleared away.

use crate::os;

/// The process that writes an unfinished file.
pub(crate) struct Author<'a> {
    /// Stands for the processes whose ids mean the same to it: those of one host and container.
    scope: &'a str,
    process: u32,
}

fn own_scope() -> String {
    blake3::hash(&os::process_scope()).to_hex()[..16].into()
}

/// What stands for this process in the name of a file.
pub(super) fn own_signature() -> String {
    format!("{}-{}", own_scope(), std::process::id())
}

impl<'a> Author<'a> {
    /// Reads a name such as `.hfa-SCOPE-PROCESS-NUMBER.tmp`.
    pub(crate) fn of(name: &'a [u8]) -> Option<Self> {
        let fields = str::from_utf8(name).ok()?.strip_prefix(".hfa-")?.strip_suffix(".tmp")?;
        let [scope, process, number] = Vec::from_iter(fields.split('-'))[..] else { return None };
        let is_hex = |text: &str| text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let process = process.parse().ok()?;
        (scope.len() == 16 && is_hex(scope) && is_hex(number)).then_some(Self { scope, process })
    }

    /// Whether it is certain that the process no longer runs. Of another host's it never is.
    pub(crate) fn has_ended(&self) -> bool {
        self.scope == own_scope() && os::has_ended(self.process)
    }

    #[cfg(feature = "network")]
    pub(super) fn is_this_process(&self) -> bool {
        self.process == std::process::id() && self.scope == own_scope()
    }
}
