//! How much memory and how many open files the system allows this process.

use std::path::Path;
use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};

/// How many files may be open at once, beside the few that every process needs.
pub(crate) fn spare_descriptors() -> usize {
    const RESERVED: usize = 16;
    let limit = getrlimit(Resource::Nofile).current;
    limit
        .and_then(|limit| usize::try_from(limit).ok())
        .unwrap_or(usize::MAX)
        .saturating_sub(RESERVED)
}

/// Makes all threads share one heap if `ulimit -v` is set. Call it before any thread starts.
///
/// glibc reserves 64 MiB of addresses for each thread's heap, and that limit counts them all.
#[allow(unsafe_code)]
pub fn share_one_heap_if_limited() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if getrlimit(Resource::As).current.is_some() {
        // SAFETY: it takes no pointer, and there is no other thread yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// The most memory that this process has used so far, if the system tells.
pub fn peak_memory() -> Option<u64> {
    // `getrusage` would include what the process had before it became hfa.
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kib.parse::<u64>().ok()? << 10)
}

/// What `ulimit -v` and `ulimit -d` allow. They count addresses, touched or not.
pub(crate) fn address_limit() -> Option<u64> {
    static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
        [Resource::As, Resource::Data].into_iter().filter_map(|it| getrlimit(it).current).min()
    });
    *LIMIT
}

/// Half of the RAM, since a backup is never a host's main job, or most of a cgroup's limit.
pub(crate) fn spare_memory() -> u64 {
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
