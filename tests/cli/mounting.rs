//! `hfa mount`, on real mounts.
#![cfg(feature = "mount")]

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::process::ExitStatusExt;
use std::sync::{Arc, RwLock, mpsc};

use hfa::{Archive, Entry, Mount, Observer, Owner, WriteOptions, Writer};
use rustix::fs::{SeekFrom, seek};
use rustix::process::Signal;

use crate::cli::fidelity::AWKWARD_TREE;
use crate::support::mounted::{Mounted, can_mount};
use crate::support::tools::{need, need_root};
use crate::support::{MIB, Run, Sandbox, is_root, noise, prose, set_acl, set_xattr};

macro_rules! need_mounts {
    () => {
        if !can_mount() {
            return;
        }
    };
}

mod nights;

/// Mounts on `m`.
#[track_caller]
fn mount(sandbox: &Sandbox, arguments: &str) -> Mounted {
    Mounted::new(sandbox.command(&format!("exec hfa mount {arguments} m")), sandbox.path("m"))
}

#[track_caller]
fn unmount(mounted: Mounted) -> Run {
    Run::new("hfa mount", mounted.unmount())
}

#[test]
fn the_tree_is_the_one_that_extract_makes_with_the_same_numbers_each_time() {
    need_mounts!();
    let sandbox = Sandbox::new();
    sandbox.ok(AWKWARD_TREE);
    sandbox.write("t/large", prose(1, 13 * MIB + 5));
    sandbox.ok("ln t/large t/sticky/large; chmod 750 t; seq -f t/sticky/%g 300 | xargs touch");
    if is_root() {
        sandbox
            .ok("mknod t/null c 1 3; mknod t/disk b 259 70000; chown 4321:7 t/-; chmod 4755 t/-");
    }
    for name in ["t", "t/large", "t/empty"] {
        set_xattr(&sandbox.path(name), "user.note", b"any\0bytes\xff");
    }
    set_acl(&sandbox.path("t/acl"), "default");
    set_acl(&sandbox.path("t/large"), "access");
    sandbox.ok("hfa pack -C t . -o t.hfa; hfa extract t.hfa -C out");
    let numbers = ["t.hfa", "-j1 - < <(cat t.hfa)"].map(|arguments| {
        let mounted = mount(&sandbox, arguments);
        sandbox.assert_same_tree("out", "m");
        assert_eq!(sandbox.stat("m/private").ino(), sandbox.stat("m/locked/twin").ino());
        let numbers = sandbox.ok("find m -printf '%i %p\\n'");
        sandbox.run("touch m/new").exits(1).says("Read-only file system");
        sandbox.ok("grep \" $PWD/m fuse.* ro,nosuid,nodev\" /proc/self/mounts");
        unmount(mounted).exits(0).silently();
        numbers
    });
    assert_eq!(numbers[0], numbers[1]);
}

/// Where data begins and ends, in turn.
fn data_bounds(file: &File) -> Vec<u64> {
    let (mut bounds, mut at) = (Vec::new(), 0);
    while let Ok(start) = seek(file, SeekFrom::Data(at)) {
        at = seek(file, SeekFrom::Hole(start)).unwrap();
        bounds.extend([start, at]);
    }
    bounds
}

#[test]
fn holes_are_found_and_take_no_blocks() {
    need_mounts!();
    const PAGE: u64 = 4096;
    let (sandbox, far) = (Sandbox::new(), 1 << 36);
    let files: [(&str, u64, &[u64]); 4] = [
        ("small", 10 * PAGE, &[PAGE, 2 * PAGE, 5 * PAGE, 7 * PAGE]),
        ("large", 2 * far, &[0, 1500 * PAGE, far, far + PAGE, far + 3 * PAGE, far + 4 * PAGE]),
        ("ends-with-data", far + 10, &[far, far + 10]),
        ("void", far, &[]),
    ];
    sandbox.write("t/dense", vec![0; 6 * MIB]);
    for (name, size, bounds) in files {
        let file = File::create(sandbox.path(&format!("t/{name}"))).unwrap();
        file.set_len(size).unwrap();
        for &[start, end] in bounds.as_chunks().0 {
            file.write_all_at(&noise(start, (end - start) as usize), start).unwrap();
        }
    }
    sandbox.ok("hfa pack t");
    let mounted = mount(&sandbox, "t.hfa");
    sandbox.ok("ls m/t; cmp t/dense m/t/dense; cmp t/small m/t/small");
    for (name, size, bounds) in files.into_iter().chain([("dense", 6 << 20, &[0, 6 << 20][..])]) {
        let [file, original] = ["m/t", "t"].map(|it| sandbox.path(it).join(name));
        let [file, original] = [file, original].map(|path| File::open(path).unwrap());
        assert_eq!(data_bounds(&file), bounds, "{name}");
        let data: u64 = bounds.chunks(2).map(|it| it[1] - it[0]).sum();
        let status = file.metadata().unwrap();
        assert_eq!((status.size(), status.blocks()), (size, data.div_ceil(PAGE) * 8), "{name}");
        for &bound in bounds {
            let around = |file: &File| {
                let mut bytes = vec![1; 20_000];
                (file.read_at(&mut bytes, bound.saturating_sub(9000)).unwrap(), bytes)
            };
            assert!(around(&file) == around(&original), "{name} at {bound}");
        }
    }
    unmount(mounted).exits(0).silently();
}

#[test]
fn damage_fails_the_reads_of_one_file_and_is_reported_once() {
    need_mounts!();
    let sandbox = Sandbox::new();
    let (small, large) = (noise(1, 50_000), noise(2, 3 * MIB));
    for (name, content) in [("a", &prose(3, 9000)), ("b", &small), ("c", &prose(4, 9000))] {
        sandbox.write(&format!("t/{name}"), content);
    }
    sandbox.write("t/large", &large);
    for (options, is_mended) in [("", false), ("--parity 10%", true)] {
        sandbox.ok(&format!("hfa pack t -f --method store {options}"));
        let mut bytes = sandbox.read("t.hfa");
        for sample in [&small[100..132], &large[3 * MIB / 2 + 100..][..32]] {
            let at = memchr::memmem::find(&bytes, sample).unwrap();
            bytes[at..at + 32].fill(0);
        }
        sandbox.write("t.hfa", bytes);
        let mounted = mount(&sandbox, "t.hfa");
        sandbox.ok("cmp t/a m/t/a; cmp t/c m/t/c; cmp -n 1M t/large m/t/large");
        sandbox.ok("cmp -i 2500000 t/large m/t/large");
        for name in ["b", "large", "b"] {
            let run = sandbox.run(&format!("cmp t/{name} m/t/{name}"));
            let _ = if is_mended { run.exits(0) } else { run.exits(2).says("Input/output error") };
        }
        let run = unmount(mounted).exits(4);
        if is_mended {
            run.says("through its parity");
        } else {
            let named = ["t/a", "t/b: damaged", "t/large: damaged"];
            assert_eq!(named.map(|it| run.stderr.matches(it).count()), [0, 1, 1], "{}", run.stderr);
        }
    }
}

#[test]
fn damage_that_parity_mends_in_a_base_is_reported() {
    need_mounts!();
    let sandbox = Sandbox::new();
    sandbox.write("t/a", noise(1, 200_000));
    sandbox.ok("hfa pack t -o old.hfa --dedup --parity 10%; hfa pack t --base old.hfa");
    let mut bytes = sandbox.read("old.hfa");
    bytes[50_000..50_100].fill(0);
    sandbox.write("old.hfa", bytes);
    let mounted = mount(&sandbox, "t.hfa");
    sandbox.ok("cmp t/a m/t/a");
    unmount(mounted).exits(4).says("the base old.hfa").says("through its parity");
}

#[test]
fn bases_beneath_the_mount_are_read_if_they_all_stay_open_and_else_refused() {
    need_mounts!();
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p m/disk; ln -s m/disk link");
    for night in 0..12 {
        sandbox.write(&format!("t/{night}"), noise(night, 20_000));
        let base =
            night.checked_sub(1).map_or("--dedup".into(), |n| format!("--base link/{n}.hfa"));
        sandbox.ok(&format!("hfa pack t -o link/{night}.hfa {base}"));
    }
    let mounted = mount(&sandbox, "link/11.hfa");
    sandbox.ok("diff -r t m/t");
    unmount(mounted).exits(0).silently();

    let with_few_descriptors = |folder: &str| {
        let command =
            sandbox.command(&format!("ulimit -n 50; exec hfa mount link/11.hfa {folder}"));
        Mounted::try_new(command, sandbox.path(folder))
    };
    let refusal = with_few_descriptors("m").err().expect("a refusal");
    Run::new("hfa mount", refusal).exits(2).says("would hide link/");
    let mounted = with_few_descriptors("elsewhere").expect("a mount");
    sandbox.ok("diff -r t elsewhere/t");
    unmount(mounted).exits(0).silently();
}

/// An archive whose large reads announce themselves, and then wait while the gate is locked.
struct Gated {
    bytes: Vec<u8>,
    arrivals: mpsc::Sender<()>,
    gate: Arc<RwLock<()>>,
}

impl hfa::ReadAt for Gated {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if buffer.len() > MIB / 2 {
            let _may_be_over = self.arrivals.send(());
            drop(self.gate.read());
        }
        hfa::ReadAt::read_at(&self.bytes, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.len() as u64)
    }
}

/// Runs a visit once the tree is there, and then unmounts.
struct Visitor<F>(Option<F>);

impl<F: FnOnce()> Observer for Visitor<F> {
    fn mounted(&mut self) {
        self.0.take().unwrap()();
    }

    fn is_cancelled(&self) -> bool {
        self.0.is_none()
    }
}

#[test]
fn reads_that_stall_hold_up_no_listing() {
    need_mounts!();
    const READERS: u64 = 6;
    let sandbox = Sandbox::new();
    (0..READERS).for_each(|number| sandbox.write(&format!("t/{number}"), noise(number, 3 * MIB)));
    sandbox.write("t/folder/note", "a note");
    sandbox.ok("hfa pack t --method store; mkdir m");
    let ((arrivals, arrived), gate) = (mpsc::channel(), Arc::new(RwLock::new(())));
    let source = Gated { bytes: sandbox.read("t.hfa"), arrivals, gate: Arc::clone(&gate) };
    let visit = || {
        let closed = gate.write().unwrap();
        arrived.try_iter().for_each(drop);
        let read = |number| sandbox.spawn(&format!("cmp -i 1500K -n 9 t/{number} m/t/{number}"));
        let readers = Vec::from_iter((0..READERS).map(read));
        arrived.iter().take(readers.len()).for_each(drop);
        assert_eq!(sandbox.words("ls m/t/folder; stat -c %s m/t/folder/note"), "note 6");
        drop(closed);
        assert!(readers.into_iter().all(|mut reader| reader.wait().unwrap().success()));
    };
    let mut archive = Archive::from_source(source).unwrap().threads(2);
    let end = Mount::new(sandbox.path("m")).run(&mut archive, &mut Visitor(Some(visit)));
    assert_eq!(end.unwrap_err().kind(), hfa::ErrorKind::Cancelled);
}

#[test]
fn an_archive_that_is_cut_short_shows_what_it_has() {
    need_mounts!();
    let sandbox = Sandbox::new();
    sandbox.write("t/a", "first");
    sandbox.write("t/b", noise(1, 3 * MIB));
    sandbox.ok("hfa pack t --method store; truncate -s 1500000 t.hfa");
    let mounted = mount(&sandbox, "t.hfa");
    assert_eq!(sandbox.words("ls m/t; cat m/t/a"), "a first");
    unmount(mounted).exits(4).says("t/b: damaged");
}

#[test]
fn a_signal_unmounts_even_what_is_in_use() {
    need_mounts!();
    let sandbox = Sandbox::with_archive();
    for signal in [Signal::TERM, Signal::USR1] {
        let mounted = mount(&sandbox, "t.hfa");
        let in_use = File::open(sandbox.path("m/t/a")).unwrap();
        assert_eq!(mounted.signal(signal).status.signal(), Some(signal.as_raw()));
        assert!(in_use.read_at(&mut [0], 0).is_err());
        assert_eq!(sandbox.names("m"), "");
    }
}

#[test]
fn an_observer_can_end_it() {
    /// Reads one file once the tree is there.
    struct Visit(std::path::PathBuf, Option<String>);
    impl Observer for Visit {
        fn mounted(&mut self) {
            self.1 = fs::read_to_string(&self.0).ok().or(Some(String::new()));
        }
        fn is_cancelled(&self) -> bool {
            self.1.is_some()
        }
    }
    need_mounts!();
    let sandbox = Sandbox::with_archive();
    sandbox.ok("mkdir m");
    let mut archive = Archive::open(sandbox.path("t.hfa")).unwrap();
    let visit = &mut Visit(sandbox.path("m/t/a"), None);
    let error = Mount::new(sandbox.path("m")).run(&mut archive, visit).unwrap_err();
    assert_eq!((error.kind(), visit.1.as_deref()), (hfa::ErrorKind::Cancelled, Some("alpha\n")));
    assert_eq!(sandbox.names("m"), "");
}

#[test]
fn owners_go_by_name_and_rights_bind_other_users() {
    need_mounts!();
    need!("setpriv");
    need_root!();
    let sandbox = Sandbox::new();
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    let renumbered = Owner::new(77, 78).with_names("root", "no such group");
    writer.add(Entry::file("named").with_owner(renumbered)).unwrap();
    sandbox.write("owners.hfa", writer.finish().unwrap());
    for (options, ids) in [("", "0 78"), ("--numeric-owner", "77 78"), ("--no-same-owner", "0 0")] {
        let _mounted = mount(&sandbox, &format!("owners.hfa {options}"));
        assert_eq!(sandbox.words("stat -c '%u %g' m/named"), ids);
    }

    sandbox.ok("mkdir -p t/closed; cd t; touch open private granted closed/open; mknod null c 1 3
                chmod 600 private; chmod 700 closed; cp $(which id) .; chmod 4755 id");
    set_acl(&sandbox.path("t/granted"), "access");
    sandbox.ok("hfa pack t");
    let _mounted = mount(&sandbox, "t.hfa");
    let as_user = |uid: u32, line: &str| {
        sandbox.run(&format!("cd m/t; setpriv --reuid={uid} --regid=9 --clear-groups env {line}"))
    };
    as_user(4321, "cat open granted").exits(0);
    as_user(4321, "./id -u").exits(0).prints("4321\n");
    for name in ["private", "granted", "closed/open", "null"] {
        as_user(4322, &format!("cat {name}")).exits(1).says("Permission denied");
    }
}

#[test]
fn what_cannot_be_mounted_is_named() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("hfa mount t.hfa nowhere").exits(2).says("nowhere: cannot mount there: No such");
    sandbox.run("hfa mount t.hfa t/a").exits(2).says("t/a: cannot mount there: Not a directory");
    sandbox.run("hfa mount t/a t").exits(4).says("t/a: ");
}

#[test]
#[cfg(feature = "network")]
fn a_url_is_read_only_as_far_as_it_is_used() {
    need_mounts!();
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 30 * MIB));
    sandbox.write("t/note", "a note");
    sandbox.ok("hfa pack t --method store");
    let server = crate::cli::remote::server::Server::of(sandbox.read("t.hfa"));
    let mounted = mount(&sandbox, &server.url("t.hfa"));
    assert_eq!(sandbox.words("ls m/t; cat m/t/note"), "large note a note");
    sandbox.ok("cmp -i 20M -n 100 t/large m/t/large");
    assert!(server.take_totals().1 < 8 * MIB);
    sandbox.ok("cmp t/large m/t/large");
    unmount(mounted).exits(0).silently();
}
