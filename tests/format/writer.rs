//! The second reader on what the real writer makes.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt, symlink};
use std::process::Command;
use std::time::{Duration, SystemTime};

use rustix::fs::{XattrFlags, setxattr};

use crate::format::agreement::assert_same_listing;
use crate::format::features::{COMMON, Features};
use crate::format::reader::entry::{Entry, Kind};
use crate::format::reader::record::{Records, TRAILER};
use crate::format::reader::{self, Archive, parity};
use crate::support::MIB;
use crate::support::samples::{calls, drift, noise, pages, skewed, text};
use crate::support::tree;
use crate::support::{METHODS, Sandbox, Source};

/// Files of each kind of content, in sizes that call for each number of lanes.
pub fn write_content(sandbox: &Sandbox, folder: &str) {
    let write = |name: &str, content| sandbox.write(&format!("{folder}/{name}"), content);
    for (size, seed) in [1, 2, 30, 300, 700, 1500, 3000, 9000].into_iter().zip(0..) {
        write(&format!("{size}.skewed"), skewed(seed, size));
        write(&format!("{size}.text"), text(seed, size));
    }
    write("calls", calls(1, 40_000));
    write("drift", drift(2, 40_000, 4));
    write("noise", noise(3, 1000));
    write("one-symbol", vec![b'x'; 5000]);
    write("run-and-match", [skewed(4, 200).repeat(2), text(5, 2000)].concat());
    write("zeros-within", [text(6, 500), vec![0; 300_000], text(7, 500)].concat());
}

/// One entry of each type that needs no privilege, with awkward names, modes and times.
pub fn write_oddities(sandbox: &Sandbox, folder: &str) {
    let path = |name: &str| sandbox.path(folder).join(name);
    fs::create_dir_all(path("empty folder")).unwrap();
    fs::write(path("empty"), "").unwrap();
    fs::write(path("linked"), "two names\n").unwrap();
    fs::hard_link(path("linked"), path("linked too")).unwrap();
    fs::set_permissions(path("linked"), fs::Permissions::from_mode(0o4750)).unwrap();
    fs::write(sandbox.path(folder).join(OsStr::from_bytes(b"not \xff utf-8\n")), "x").unwrap();
    symlink("../nowhere", path("dangling")).unwrap();
    assert!(Command::new("mkfifo").arg(path("fifo")).status().unwrap().success());
    let before_1970 = SystemTime::UNIX_EPOCH - Duration::new(86_400, 123_456_789);
    File::open(path("empty")).unwrap().set_modified(before_1970).unwrap();
}

/// Data at both ends of a file whose middle was never written.
pub fn write_sparse(sandbox: &Sandbox, name: &str, distance: u64) {
    sandbox.write(name, text(8, 3000));
    let file = File::options().write(true).open(sandbox.path(name)).unwrap();
    file.write_all_at(&text(9, 3000), distance).unwrap();
}

/// Packs `folder`, and checks what the second reader finds against the disk and against hfa.
fn pack_and_check(sandbox: &Sandbox, folder: &str, options: &str) -> Archive {
    let bytes = sandbox.pack(&format!("-C {folder} . {options}"));
    let archive = reader::read(&bytes).expect(options);
    assert_eq!(archive.entries.len(), tree::walk(&sandbox.path(folder)).len());
    for entry in &archive.entries {
        assert_matches_disk(sandbox, folder, entry);
    }
    assert_same_listing(sandbox, Source::File, &bytes, &archive);
    let groups = parity::check(&bytes, &archive.records).expect(options);
    assert_eq!(groups.is_empty(), !options.contains("--parity"));
    archive
}

pub fn assert_matches_disk(sandbox: &Sandbox, folder: &str, entry: &Entry) {
    let on_disk = |name: &[u8]| sandbox.path(folder).join(OsStr::from_bytes(name));
    let path = on_disk(&entry.path);
    let disk = path.symlink_metadata().unwrap();
    let owner = entry.owner.as_ref().unwrap();
    assert_eq!(
        (entry.mode, entry.seconds, entry.nanoseconds, owner.uid, owner.gid),
        (disk.mode() & 0o7777, disk.mtime(), disk.mtime_nsec(), disk.uid(), disk.gid()),
        "{path:?}"
    );
    let target = entry.target.as_deref().unwrap_or_default();
    let same = match entry.kind {
        Kind::File => entry.content.to_vec() == fs::read(&path).unwrap(),
        Kind::Folder => disk.is_dir(),
        Kind::Symlink => fs::read_link(&path).unwrap().as_os_str().as_bytes() == target,
        Kind::HardLink => on_disk(target).metadata().unwrap().ino() == disk.ino(),
        Kind::Fifo => disk.file_type().is_fifo(),
        Kind::CharDevice | Kind::BlockDevice => false,
    };
    assert!(same, "{path:?} differs");
}

#[test]
fn every_method_and_level_is_read_and_every_feature_reached() {
    let sandbox = Sandbox::new();
    write_content(&sandbox, "small");
    write_oddities(&sandbox, "small");
    sandbox.write("small/long", [pages(1, 300_000), skewed(2, 40_000), text(3, 40_000)].concat());
    sandbox.write("large/pages", pages(1, 13 * MIB));
    write_sparse(&sandbox, "large/sparse", 40 << 20);

    let mut features = Features::default();
    let levels = (1..=10).map(|level| (2, level));
    for (method, level) in [(0, 3), (1, 1), (1, 3), (1, 9)].into_iter().chain(levels) {
        for (parity, thousandths) in [("", 0), ("--parity 5%", 50)] {
            let options = format!("--method {} -l {level} {parity}", METHODS[method as usize]);
            let archive = pack_and_check(&sandbox, "small", &options);
            let header = &archive.header;
            assert_eq!((header.method, header.level, header.parity), (method, level, thousandths));
            features.add(&archive);
        }
    }
    for options in ["--method store --parity 1%", "--method huffman", "-l 1", "-l 3"] {
        features.add(&pack_and_check(&sandbox, "large", options));
    }
    let device = reader::read(&sandbox.pack("/dev/null --reproducible")).unwrap();
    let number = fs::metadata("/dev/null").unwrap().rdev() as _;
    let expected = (rustix::fs::major(number), rustix::fs::minor(number));
    assert_eq!(device.entry("dev/null").device, Some(expected));
    features.add(&device);
    features.assert_has(COMMON);
}

#[test]
fn seeded_mixtures_of_content_are_read() {
    let sandbox = Sandbox::new();
    let mut rng = fastrand::Rng::with_seed(1);
    for number in 0..60 {
        let parts = (0..rng.usize(1..4)).flat_map(|_| {
            let (scale, seed) = (rng.u32(1..16), rng.u64(..4));
            let size = rng.usize(..1 << scale);
            match rng.u8(..6) {
                0 => noise(seed, size),
                1 => skewed(seed, size),
                2 => text(seed, size),
                3 => calls(seed, size),
                4 => drift(seed, size, rng.usize(1..=8)),
                _ => vec![rng.u8(..2); size],
            }
        });
        sandbox.write(&format!("tree/{number}"), parts.collect::<Vec<_>>());
    }
    for options in ["--method huffman", "-l 1", "-l 3", "-l 5", "-l 9"] {
        assert_eq!(pack_and_check(&sandbox, "tree", options).entries.len(), 60);
    }
}

#[test]
fn parity_in_several_groups_is_as_specified() {
    let content = noise(1, MIB + 1).repeat(130);
    let line = "pack - -o - --method store --parity 1%";
    let bytes = Sandbox::new().hfa_with_input(line, &content).exits(0).stdout;
    // Only the frames are read: this much content would take long, a bit at a time.
    let mut records = Records::new(&bytes);
    while records.take().unwrap().kind != TRAILER {}
    let groups = parity::check(&bytes, &records.finish().unwrap()).unwrap();
    assert_eq!(groups.iter().map(|group| group.turn).collect::<Vec<_>>(), [0, 4096]);
}

#[test]
fn a_terabyte_of_holes_is_read() {
    let sandbox = Sandbox::new();
    write_sparse(&sandbox, "image", 1 << 40);
    let archive = reader::read(&sandbox.pack("image")).unwrap();
    assert_eq!(archive.entry("image").length, (1 << 40) + 3000);
}

#[test]
fn standard_input_of_unknown_size_is_read() {
    let content = pages(2, 13 * MIB);
    let packed = Sandbox::new().hfa_with_input("pack - -o - --stdin-name dump", &content).exits(0);
    let archive = reader::read(&packed.stdout).unwrap();
    assert!(archive.catalogs.len() > 1);
    assert!(archive.entry("dump").content.to_vec() == content);
}

#[test]
fn extended_attributes_are_read() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "content");
    if setxattr(sandbox.path("file"), "user.note", b"a\0b", XattrFlags::empty()).is_err() {
        return crate::support::tools::skip("this file system has no extended attributes");
    }
    let archive = reader::read(&sandbox.pack("file")).unwrap();
    let attribute = (b"user.note".to_vec(), b"a\0b".to_vec());
    assert!(archive.entry("file").extended_attributes.contains(&attribute));
}
