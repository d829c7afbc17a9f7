//! How the frozen archives of version 1 were made.

use std::fs;
use std::io::{self, Read};

use hfa::{Entry, Owner, Timestamp, WriteOptions, Writer};

use super::{NAMES, listing};
use crate::format::reader;
use crate::format::writer::write_sparse;
use crate::support::MIB;
use crate::support::Sandbox;
use crate::support::project_path;
use crate::support::samples::{calls, drift, noise, pages, skewed, text};

fn content(options: &str) -> Vec<u8> {
    let sandbox = Sandbox::new();
    let write = |name: &str, content| sandbox.write(&format!("tree/{name}"), content);
    for (size, seed) in [1, 30, 100, 300, 700, 3000].into_iter().zip(0..) {
        write(&format!("{size}.skewed"), skewed(seed, size));
        write(&format!("{size}.text"), text(seed, size));
    }
    write("noise", noise(3, 500));
    write("one-symbol", vec![b'x'; 500]);
    if !options.contains("store") {
        write("calls", calls(1, 12_000));
        write("drift", drift(2, 12_000, 4));
        write("run-and-match", [noise(4, 200).repeat(2), text(5, 2000)].concat());
    }
    sandbox.pack(&format!("tree --reproducible {options}"))
}

fn metadata() -> Vec<u8> {
    let acl =
        [(1, 6, u32::MAX), (2, 4, 1234), (4, 4, u32::MAX), (16, 4, u32::MAX), (32, 0, u32::MAX)];
    let acl = acl.map(|(tag, rights, id): (u32, u32, u32)| [tag | rights << 16, id]);
    let acl = [2].iter().chain(acl.as_flattened()).flat_map(|word| word.to_le_bytes());
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    let owned = Entry::file("owned")
        .with_owner(Owner::new(1000, 100).with_names("user", "users"))
        .with_mode(0o6750)
        .with_mtime(Timestamp::new(1_700_000_000, 123_456_789));
    writer.add_file(owned, &b"two names\n"[..]).unwrap();
    for entry in [
        Entry::hardlink("linked", "owned"),
        Entry::symlink("dangling", &b"../nowhere\xff"[..]),
        Entry::file(&b"not \xff utf-8\n"[..]).with_owner(Owner::new(u32::MAX - 1, 0)),
        Entry::file("before 1970").with_mtime(Timestamp::new(-86_401, 999_999_999)),
        Entry::file("attributes")
            .with_mode(0o640)
            .with_xattr("system.posix_acl_access", Vec::from_iter(acl))
            .with_xattr("user.empty", "")
            .with_xattr("user.note", "a\0b"),
        Entry::dir("sticky").with_mode(0o1777),
        Entry::fifo("sticky/fifo"),
        Entry::dir("devices"),
        Entry::char_device("devices/null", 1, 3),
        Entry::block_device("devices/disk", 259, 70_000),
    ] {
        writer.add(entry).unwrap();
    }
    writer.finish().unwrap()
}

/// A file in several pieces, one with a gap, and one that could not be read to its end.
fn pieces() -> Vec<u8> {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("a bad sector"))
        }
    }
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new().level(1)).unwrap();
    writer.add_file(Entry::file("pages"), &pages(1, 3 * MIB)[..]).unwrap();
    let sparse = [text(1, 300), vec![0; 7 * MIB], text(2, 300)].concat();
    writer.add_file(Entry::file("sparse"), &sparse[..]).unwrap();
    let unreadable = io::repeat(b'x').take(3 * MIB as u64).chain(Failing);
    writer.add_file(Entry::file("abandoned"), unreadable).unwrap_err();
    writer.add_file(Entry::file("after"), &b"after\n"[..]).unwrap();
    writer.finish().unwrap()
}

/// A tar to which a path was added again, and in which one file has holes and another has zeros.
fn replaced() -> Vec<u8> {
    let sandbox = Sandbox::new();
    let append = |names: &str| {
        let line = format!("-rSf t.tar --owner=:0 --group=:0 --numeric-owner --mtime=@1 {names}");
        sandbox.run(&format!("tar {line}")).exits(0);
    };
    sandbox.write("a", "first\n");
    sandbox.write("zeros", [text(1, 100), vec![0; 300_000]].concat());
    write_sparse(&sandbox, "holes", 500_000);
    append("a holes zeros");
    sandbox.write("a", "second\n");
    append("a");
    sandbox.hfa("import t.tar -o -").exits(0).stdout
}

#[test]
#[ignore = "writes the frozen archives of a format version that has none yet"]
fn freeze() {
    for name in NAMES {
        let bytes = match name {
            "store" | "huffman" => content(&format!("--method {name}")),
            "parity" => content("--method store --parity 5%"),
            "metadata" => metadata(),
            "pieces" => pieces(),
            "replaced" => replaced(),
            level => content(&level.replace("lz-", "-l ")),
        };
        let version = bytes[25];
        let path = project_path(&format!("fixtures/v{version}/{name}.hfa"));
        assert!(!path.exists(), "{path:?} is frozen");
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path.with_extension("txt"), listing::of(&reader::read(&bytes).unwrap())).unwrap();
        fs::write(path, bytes).unwrap();
    }
}
