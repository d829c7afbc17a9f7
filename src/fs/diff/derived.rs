//! Extended attributes that the system makes up by itself, and that no restore can get right.

use std::collections::BTreeMap;

use crate::entry::Xattrs;

/// The starts of names whose values follow from a file's other metadata, or from where it lies.
const DERIVED: &[&str] = &[
    // XFS shows root each ACL a second time, in its own layout.
    "trusted.SGI_ACL_",
    "security.evm",
    "bcachefs_effective.",
    "system.ntfs_",
    "system.dos_attrib",
    "ntfs.streams.list",
    "ceph.",
    "glusterfs.",
    "trusted.gfid",
    "trusted.glusterfs.",
    "lustre.",
    "trusted.lov",
    "trusted.lma",
    "trusted.lmv",
    "trusted.link",
    "trusted.som",
    // macOS notes in these which programs have made or opened a file.
    "com.apple.provenance",
    "com.apple.macl",
];

/// The starts of names that every new file is given, unless a value is restored in its place.
const DEFAULTED: &[&str] = &[
    "security.selinux",
    "security.SMACK64",
    "security.ima",
    "system.nfs4_",
    "system.cifs_",
    "system.smb3_",
    "system.richacl",
    "btrfs.compression",
];

fn is_among(starts: &[&str], name: &[u8]) -> bool {
    starts.iter().any(|start| name.starts_with(start.as_bytes()))
}

/// The names of the attributes that the disk has and the entry lacks, but for the system's own.
pub(in crate::fs) fn surplus_xattrs<'a>(
    stored: &'a Xattrs,
    on_disk: &'a Xattrs,
) -> impl Iterator<Item = &'a [u8]> {
    on_disk.iter().map(|(name, _)| name).filter(|name| {
        !is_among(DERIVED, name)
            && !is_among(DEFAULTED, name)
            && stored.iter().all(|(stored, _)| stored != *name)
    })
}

pub(super) fn xattrs_differ(stored: &Xattrs, on_disk: &Xattrs) -> bool {
    let stored: BTreeMap<_, _> =
        stored.iter().filter(|(name, _)| !is_among(DERIVED, name)).collect();
    let counts =
        |name| stored.contains_key(name) || !is_among(DERIVED, name) && !is_among(DEFAULTED, name);
    on_disk.iter().filter(|&(name, _)| counts(name)).collect::<BTreeMap<_, _>>() != stored
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_restore_could_get_right_differs() {
        let differ = |stored: &[(&str, &str)], on_disk: &[(&str, &str)]| {
            let [stored, on_disk] = [stored, on_disk].map(|pairs| {
                let mut xattrs = Xattrs::default();
                for (name, value) in pairs {
                    xattrs.push(name.as_bytes(), value.as_bytes());
                }
                xattrs
            });
            xattrs_differ(&stored, &on_disk)
        };
        let (mirror, label) = (("trusted.SGI_ACL_FILE", "x"), ("security.selinux", "etc_t"));
        assert!(!differ(&[mirror], &[]) && !differ(&[], &[mirror, label]));
        assert!(differ(&[label], &[("security.selinux", "tmp_t")]) && differ(&[label], &[]));
        assert!(differ(&[mirror], &[mirror, ("user.note", "")]));
    }
}
