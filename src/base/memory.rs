//! How much memory an operation may take, and how many threads that pays for.

use std::path::Path;
use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};

use super::pool::thread_count;

pub(crate) const MIB: u64 = 1 << 20;

/// A cache may take one part in this many, and the threads have the rest.
const CACHE_SHARE: u64 = 4;

/// The memory that the caller allows, or by default what the system can spare.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Budget(Option<u64>);

/// The most bytes that an operation touches.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub(crate) shared: u64,
    pub(crate) per_thread: u64,
}

impl Budget {
    /// 0 stands for the default.
    pub(crate) fn new(bytes: u64) -> Self {
        Self((bytes > 0).then_some(bytes))
    }

    /// For each of two stages that run at once.
    pub(crate) fn half(self) -> Self {
        Self(Some(self.bytes() / 2))
    }

    /// The bytes that a cache may take beside the threads.
    pub(crate) fn for_cache(self) -> u64 {
        self.bytes() / CACHE_SHARE
    }

    /// As many of the `wanted` threads (0 for every core) as fit, and at least one.
    pub(crate) fn threads(self, wanted: usize, needs: Needs) -> usize {
        /// A stack, and the heap that glibc reserves for each thread. Neither is touched much.
        const RESERVED_PER_THREAD: u64 = 66 * MIB;
        let room = (self.bytes() - self.for_cache()).saturating_sub(needs.shared);
        let by_use = room / needs.per_thread;
        let by_address = address_limit().map_or(u64::MAX, |limit| {
            let room = limit.saturating_sub(RESERVED_PER_THREAD + self.for_cache());
            room.saturating_sub(2 * needs.shared) / (2 * needs.per_thread + RESERVED_PER_THREAD)
        });
        (thread_count(wanted) as u64).min(by_use).min(by_address).max(1) as usize
    }

    fn bytes(self) -> u64 {
        static SPARE: LazyLock<u64> = LazyLock::new(spare_memory);
        // Buffers reserve more addresses than they touch.
        let by_address = address_limit().map_or(u64::MAX, |limit| limit / 2);
        self.0.unwrap_or_else(|| *SPARE).min(by_address)
    }
}

/// What `ulimit -v` and `ulimit -d` allow. They count addresses, touched or not.
fn address_limit() -> Option<u64> {
    static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
        [Resource::As, Resource::Data].into_iter().filter_map(|it| getrlimit(it).current).min()
    });
    *LIMIT
}

/// Half of the RAM, since a backup is never a host's main job, or most of a cgroup's limit.
fn spare_memory() -> u64 {
    // Without /proc, a container's own limit is still at the top of its tree.
    let groups = std::fs::read_to_string("/proc/self/cgroup");
    let groups = groups.as_deref().unwrap_or("0::/\n1:memory:/");
    let by_cgroup = cgroup_limit(Path::new("/sys/fs/cgroup"), groups).map(|limit| limit / 4 * 3);
    by_cgroup.into_iter().chain(ram().map(|ram| ram / 2)).min().unwrap_or(u64::MAX)
}

/// The lowest limit on the `groups` of a process or above them, in either version of cgroups.
fn cgroup_limit(mount: &Path, groups: &str) -> Option<u64> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (tree, files): (_, &[&str]) = match controllers {
            "" => (mount.into(), &["memory.max", "memory.high"]),
            _ if controllers.split(',').any(|it| it == "memory") => {
                (mount.join(controllers), &["memory.limit_in_bytes"])
            }
            _ => return None,
        };
        let folders = Path::new(group.trim_start_matches('/')).ancestors().map(|it| tree.join(it));
        let files = folders.flat_map(|folder| files.iter().map(move |file| folder.join(file)));
        // A file that is missing, or says "max", sets no limit.
        files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok()).min()
    };
    groups.lines().filter_map(limit_of).min()
}

#[allow(unsafe_code)]
fn ram() -> Option<u64> {
    // SAFETY: `sysconf` takes no pointers and changes nothing.
    let ask = |name| u64::try_from(unsafe { libc::sysconf(name) }).ok().filter(|&it| it > 0);
    ask(libc::_SC_PHYS_PAGES)?.checked_mul(ask(libc::_SC_PAGESIZE)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_are_lowered_to_fit_but_never_to_none() {
        let needs = Needs { shared: 10 * MIB, per_thread: 20 * MIB };
        let threads = |mib, wanted| Budget::new(mib * MIB).threads(wanted, needs);
        assert_eq!(
            [threads(1, 8), threads(100, 8), threads(100, 2), threads(999, 8)],
            [1, 3, 2, 8]
        );
    }

    #[test]
    fn the_lowest_cgroup_above_a_process_binds_it() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("a/b/memory.max", "max\n"),
            ("a/b/memory.high", "700\n"),
            ("a/memory.max", "500\n"),
            ("c/memory.high", "300\n"),
            ("memory/memory.limit_in_bytes", "900\n"),
            ("memory/a/memory.limit_in_bytes", "400\n"),
        ] {
            let file = mount.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, text).unwrap();
        }
        let limit = |groups| cgroup_limit(mount.path(), groups);
        assert_eq!([limit("0::/a/b"), limit("0::/c"), limit("0::/")], [Some(500), Some(300), None]);
        assert_eq!(limit("5:cpu:/c\n4:memory:/a\n0::/"), Some(400));
        assert_eq!(limit("4:memory:/seen/only/by/the/host"), Some(900));
    }
}
