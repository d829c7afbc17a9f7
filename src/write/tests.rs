//! Many nights of a simulated disk, whose clock and inode numbers do what real ones rarely do.

use std::collections::BTreeMap;
use std::io::Read;

use super::options::WriteOptions;
use super::pipeline::Pipeline;
use super::writer::FileWriter;
use crate::entry::{Entry, Stamp, Timestamp};
use crate::format::header::Hints;
use crate::report::Reporter;
use crate::{Archive, Base, Manifest, Method, Selection};

/// As on FAT, the coarsest there is.
const TICK: i64 = 2;

#[derive(Clone, PartialEq)]
struct File {
    content: Vec<u8>,
    mtime: Timestamp,
    stamp: Stamp,
}

struct Disk {
    files: BTreeMap<String, File>,
    clock: i64,
    earliest: i64,
    rng: fastrand::Rng,
}

impl Disk {
    fn now(&self) -> Timestamp {
        Timestamp::new(self.clock / TICK * TICK, 0)
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.rng.fill(&mut bytes);
        bytes
    }

    fn change(&mut self) {
        let name = format!("f{}", self.rng.u8(..14));
        let (other, now) = (format!("f{}", self.rng.u8(..14)), self.now());
        let len = [0, 10, 3000, 3000, 3000, 90_000, 2_300_000][self.rng.usize(..7)];
        let (fresh, inode, choice) = (self.bytes(len), self.rng.u64(..20), self.rng.u8(..12));
        let Some(mut file) = self.files.remove(&name) else {
            self.files.insert(
                name,
                File { content: fresh, mtime: now, stamp: Stamp { ctime: now, inode } },
            );
            return;
        };
        let (content, mut mtime) = (&mut file.content, now);
        let at = self.rng.usize(..=content.len());
        match choice {
            0 => return,
            1 => content.truncate(at),
            2 => drop(content.splice(at..at, fresh.into_iter().take(5000))),
            3 => content.iter_mut().skip(at).take(20_000).for_each(|byte| *byte = 0),
            4 => content
                .extend(self.files.get(&other).iter().flat_map(|it| &it.content).take(200_000)),
            5 => mtime = file.mtime,
            6 => {
                // Two folders are swapped, which changes no time of the files in them.
                let swapped = self.files.insert(other, file);
                self.files.extend(swapped.map(|file| (name, file)));
                return;
            }
            7 => {
                // Adding the CRC's own polynomial keeps the size, the CRC and here the mtime too.
                let polynomial = [0x41, 0x06, 0x71, 0xdb, 0x01];
                let at = at.min(content.len().saturating_sub(5));
                content.iter_mut().skip(at).zip(polynomial).for_each(|(byte, term)| *byte ^= term);
                mtime = file.mtime;
            }
            _ => {
                content.iter_mut().skip(at).take(3).for_each(|byte| *byte ^= 0x55);
                mtime = file.mtime;
            }
        }
        (file.mtime, file.stamp.ctime) = (mtime, now);
        self.files.insert(name, file);
    }

    fn pass_time(&mut self) {
        match self.rng.u8(..8) {
            0 => {
                self.earliest -= 10_000_000;
                self.clock = self.earliest;
            }
            1 => self.files.values_mut().for_each(|file| file.stamp.inode += 1),
            2..5 => self.clock += self.rng.i64(0..2),
            _ => self.clock += 86_400,
        }
    }

    /// The files that had not changed for a while, which are the ones that a stamp can vouch for.
    fn at_rest(&self) -> BTreeMap<String, File> {
        let files = self.files.iter().filter(|it| it.1.stamp.ctime.seconds() < self.clock - 3);
        files.map(|(name, file)| (name.clone(), file.clone())).collect()
    }

    /// Packs as a walk does, and returns the files that it did not have to read.
    fn pack(&self, options: WriteOptions, out: &mut Vec<u8>) -> Vec<&String> {
        let options = options.method(Method::Store).started_at(Timestamp::new(self.clock, 0));
        let (mut pipeline, mut spared): (Pipeline<_>, _) =
            (Pipeline::new(out, &options, Hints::default()).unwrap(), Vec::new());
        let mut nobody = ();
        let reporter = &mut Reporter::new(&mut nobody);
        for (name, File { content, mtime, stamp }) in &self.files {
            let entry = Entry {
                size: content.len() as u64,
                stamp: Some(*stamp),
                ..Entry::file(name.as_str()).with_mtime(*mtime)
            };
            if let Some(file) = pipeline.unchanged(&entry) {
                pipeline.add_unchanged(entry, file, reporter).unwrap();
                spared.push(name);
            } else {
                FileWriter::new(&mut pipeline, entry)
                    .read_from(&mut &content[..], reporter)
                    .unwrap()
                    .unwrap();
            }
        }
        pipeline.finish(reporter).unwrap();
        assert!(reporter.report.is_ok());
        spared
    }

    fn assert_restores(&self, mut archive: Archive, when: &str) {
        let (mut entries, mut restored) = (archive.entries(&Selection::new()).unwrap(), 0);
        while let Some(entry) = entries.next_entry().unwrap() {
            let (name, mut content) = (str::from_utf8(entry.path()).unwrap(), Vec::new());
            entries.read_to_end(&mut content).unwrap();
            assert!(content == self.files[name].content, "{name}, {when}");
            restored += 1;
        }
        assert_eq!(restored, self.files.len(), "{when}");
    }
}

#[test]
fn every_night_restores_whatever_clocks_and_inodes_do() {
    let mut all_spared = 0;
    for seed in 0..6 {
        let folder = tempfile::tempdir().unwrap();
        let (clock, rng) = (1_700_000_000, fastrand::Rng::with_seed(seed));
        let mut disk = Disk { files: BTreeMap::new(), clock, earliest: clock, rng };
        let (manifest_path, path) =
            (folder.path().join("manifest"), |night| folder.path().join(format!("{night}")));
        let mut at_rest = BTreeMap::new();
        for night in 0..25 {
            for _ in 0..disk.rng.usize(..7) {
                disk.change();
            }
            disk.pass_time();
            let manifest = Manifest::create(&manifest_path, format!("{night}")).unwrap();
            let mut options = WriteOptions::new().threads(1 + night % 3).manifest(&manifest);
            if night > 0 {
                let base =
                    if disk.rng.u64(..5) < seed { manifest_path.clone() } else { path(night - 1) };
                options = options.base(Base::open(Archive::open(base).unwrap(), &mut ()).unwrap());
            }
            let mut bytes = Vec::new();
            let spared = disk.pack(options, &mut bytes);
            let untouched = disk.files.iter().filter(|it| at_rest.get(it.0) == Some(it.1));
            assert_eq!(spared, Vec::from_iter(untouched.map(|it| it.0)), "{seed}, {night}");
            (all_spared, at_rest) = (all_spared + spared.len(), disk.at_rest());
            std::fs::write(path(night), bytes).unwrap();
            manifest.commit().unwrap();
            disk.assert_restores(
                Archive::open(path(night)).unwrap(),
                &format!("seed {seed}, night {night}"),
            );
        }
    }
    assert_eq!(all_spared, 400);
}
