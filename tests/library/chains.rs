//! Choosing what a new archive draws on, and building on a base that is not what it seems.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use hfa::{
    Archive, Base, Context, Entry, Location, Manifest, Method, Output, Pack, ReadAt, Timestamp,
    WriteOptions, Writer,
};

use super::options;
use crate::support::{MIB, Sandbox, noise, prose};

/// Packs the tree `t` so late that the stamps of its files have settled.
fn pack(sandbox: &Sandbox, name: &str, options: WriteOptions) -> hfa::Result<hfa::Report> {
    let context = Context::new().threads(1).clock(|| SystemTime::now() + Duration::from_secs(60));
    let pack = Pack::new().directory(sandbox.path("")).path("t");
    let output = Output::replace(sandbox.path(name))?;
    pack.options(options.context(&context).dedup(true)).save(output, &mut ())
}

fn base(sandbox: &Sandbox, name: &str) -> hfa::Result<Base> {
    Base::open(Archive::open(sandbox.path(name))?, &mut ())
}

fn restores(sandbox: &Sandbox, name: &str) -> bool {
    Archive::open(sandbox.path(name)).unwrap().verify(&mut ()).is_ok_and(|report| report.is_ok())
}

/// Packs the night `name`, and its manifest `state`.
fn night(sandbox: &Sandbox, name: &str, options: WriteOptions) {
    let manifest = Manifest::create(sandbox.path("state"), name).unwrap();
    assert!(pack(sandbox, name, options.manifest(&manifest)).unwrap().is_ok());
    manifest.commit().unwrap();
}

#[test]
fn a_base_tells_what_it_uses_of_each_archive_and_can_do_without_any() {
    for by in ["mon", "state"] {
        let sandbox = Sandbox::new();
        sandbox.write("t/dropped", noise(1, 90_000));
        sandbox.write("t/kept", noise(2, 10_000));
        night(&sandbox, "sun", options());
        sandbox.ok("rm t/dropped; cp t/kept t/twin");
        sandbox.write("t/added", noise(3, 30_000));
        night(&sandbox, "mon", options().base(base(&sandbox, "state").unwrap()));

        let monday = base(&sandbox, by).unwrap();
        let archives = monday.archives();
        assert_eq!(archives.len(), 2);
        for (archive, (name, used)) in archives.iter().zip([("sun", 10_000), ("mon", 30_000)]) {
            assert_eq!(archive.name, name.as_bytes());
            assert_eq!(archive.size, Some(sandbox.stat(name).len()));
            assert!(archive.used.abs_diff(used) < 100, "{archive:?}");
        }
        night(&sandbox, "tue", options().base(monday.without([archives[0].id])));
        sandbox.ok("rm sun");
        assert!(restores(&sandbox, "tue") && sandbox.stat("tue").len() < 15_000);
        let known = |base: Base| Vec::from_iter(base.archives().into_iter().map(|one| one.name));
        let tuesday = base(&sandbox, "state").unwrap();
        assert_eq!(known(tuesday.clone()), [b"mon", b"tue"]);
        sandbox.ok("rm mon");
        assert_eq!(known(tuesday.present_in(&Location::new(sandbox.path(""))).unwrap()), [b"tue"]);
    }
}

#[test]
fn no_change_that_the_crcs_miss_spoils_the_next_night() {
    /// Added to any five bytes, CRC-32's polynomial leaves the CRC as it was.
    const POLYNOMIAL: [u8; 5] = [0x41, 0x06, 0x71, 0xdb, 1];
    let sandbox = Sandbox::new();
    sandbox.write("t/a", prose(1, 300));
    sandbox.write("t/b", noise(2, 100));
    night(&sandbox, "sun", options());
    let reproducible = options().reproducible(Timestamp::new(0, 0));
    assert!(pack(&sandbox, "without-inventory", reproducible).unwrap().is_ok());
    sandbox.ok("cp t/b t/c");
    for name in ["sun", "state", "without-inventory"] {
        let (original, mut built) = (sandbox.read(name), 0);
        for at in (0..original.len() - POLYNOMIAL.len()).step_by(3) {
            let mut altered = original.clone();
            altered[at..].iter_mut().zip(POLYNOMIAL).for_each(|(byte, mask)| *byte ^= mask);
            sandbox.write(name, altered);
            let Ok(base) = base(&sandbox, name) else { continue };
            if pack(&sandbox, "mon", options().base(base)).is_ok_and(|report| report.is_ok()) {
                let mut monday = Archive::open(sandbox.path("mon")).unwrap();
                let report = monday.verify(&mut ()).unwrap();
                assert_eq!(report.entries(), 4, "{name} at {at}");
                std::fs::remove_file(sandbox.path("mon")).unwrap();
                built += 1;
            }
        }
        assert!(built > 10, "{name}: {built}");
        sandbox.write(name, original);
    }
}

/// Bytes that count how many of them are read.
struct Counted(Vec<u8>, Arc<AtomicU64>);

impl ReadAt for Counted {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> std::io::Result<usize> {
        self.0.read_at(buffer, offset).inspect(|&count| _ = self.1.fetch_add(count as u64, SeqCst))
    }

    fn size(&self) -> std::io::Result<u64> {
        ReadAt::size(&self.0)
    }
}

#[test]
fn an_old_segment_is_not_decoded_again_for_each_run() {
    let sandbox = Sandbox::new();
    let mut content = noise(0, MIB);
    let write = |content: &[u8], options: WriteOptions| {
        let mut writer = Writer::new(Vec::new(), &options.method(Method::Store)).unwrap();
        writer.add_file(Entry::file("pages"), content).unwrap();
        writer.finish().unwrap()
    };
    let mut edit = |seed: u64| {
        for (index, page) in content.chunks_mut(4096).enumerate().skip(seed as usize).step_by(3) {
            page.copy_from_slice(&noise(seed << 32 | index as u64, 4096));
        }
        content.clone()
    };
    sandbox.write("sun", write(&edit(1), options().dedup(true)));
    let monday = write(&edit(2), options().base(base(&sandbox, "sun").unwrap()));
    let (read, size) = (Arc::new(AtomicU64::new(0)), monday.len() as u64);
    // With so little memory, the cache cannot keep the segments that the runs alternate between.
    let archive = Archive::from_source(Counted(monday, Arc::clone(&read))).unwrap().max_memory(1);
    let base = Base::open(archive.bases_in(Location::new(sandbox.path(""))), &mut ()).unwrap();
    assert!(write(&edit(3), options().base(base)).len() < MIB / 2);
    assert!(read.load(SeqCst) < 5 * size, "{read:?} of {size}");
}

/// Makes `count` small edits all over `content`, some of which move the rest.
fn edit_here_and_there(content: &mut Vec<u8>, count: usize, rng: &mut fastrand::Rng) {
    for _ in 0..count {
        let at = rng.usize(..content.len() - 20);
        content.splice(at..at + rng.usize(..20), noise(rng.u64(..), rng.usize(1..20)));
    }
}

#[test]
fn an_edit_by_manifest_costs_about_a_kibibyte_night_after_night() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    let mut files = [("t/pieces", noise(1, 3 * MIB)), ("t/whole", noise(2, 25_000))];
    files.iter().for_each(|(name, content)| sandbox.write(name, content));
    night(&sandbox, "0", options());
    for name in ["1", "2", "3", "4"] {
        for ((path, content), count) in files.iter_mut().zip([38, 2]) {
            edit_here_and_there(content, count, &mut rng);
            sandbox.write(path, content);
        }
        night(&sandbox, name, options().base(base(&sandbox, "state").unwrap()));
        let (size, state) = (sandbox.stat(name).len(), sandbox.stat("state").len());
        assert!(size < 40 * 1500 && state < 3 * MIB as u64 / 40, "{name}: {size}, {state}");
        assert!(restores(&sandbox, name));
    }
    // The grains of an archive that is left out go with it.
    let latest = base(&sandbox, "state").unwrap();
    edit_here_and_there(&mut files[0].1, 5, &mut rng);
    sandbox.write(files[0].0, &files[0].1);
    night(&sandbox, "5", options().base(latest.without([latest.archives()[0].id])));
    sandbox.ok("rm 0");
    assert!(restores(&sandbox, "5"));
}

#[test]
fn a_manifest_without_room_for_all_grains_keeps_those_of_edited_files() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(2));
    let mut content = noise(0, 100_000);
    sandbox.write("t/z-edited", &content);
    night(&sandbox, "0", options());
    // Each of these files has two grains, which is more than their size pays for.
    (1..400).for_each(|seed| sandbox.write(&format!("t/{seed}"), noise(seed, 1200)));
    for name in ["1", "2"] {
        edit_here_and_there(&mut content, 8, &mut rng);
        sandbox.write("t/z-edited", &content);
        night(&sandbox, name, options().base(base(&sandbox, "state").unwrap()));
    }
    let (info, _) = Archive::open(sandbox.path("2")).unwrap().info(&mut ()).unwrap();
    assert!(info.new_size.unwrap() < 8 * 2000, "{:?}", info.new_size);
}
