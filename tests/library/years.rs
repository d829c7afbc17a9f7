//! A seeded model of years of nights, with every kind of mishap between and during them.
//!
//! After each step, every night that the folder shows restores exactly, unless the model itself
//! has destroyed a file that it needs, and then `verify` names it. A backup that reports success always restores.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use hfa::{
    Backup, Backups, Context, CreateOptions, Entry, Identity, Keys, Location, MemoryStore,
    NewObject, Night, Object, ObjectInfo, Pack, Policy, ReadAt, Recipients, RepackNights,
    Selection, Store, Verification, WriteOptions,
};

use crate::support::{Sandbox, noise};

const DAY: u64 = 86_400;
const VOLUME_SIZE: u64 = 256 << 10;

type Tree = BTreeMap<String, Vec<u8>>;

/// How the store goes wrong at the call that is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    /// That call fails.
    Error,
    /// That call takes effect, and its reply is lost.
    LostReply,
    /// That call and all later ones fail, which leaves what a kill would.
    Kill,
    /// The same, but only commits are counted. So the kill comes between two files, such as volumes.
    KillAtCommit,
}

/// A disk that goes wrong after some calls.
#[derive(Clone)]
struct Disk {
    files: MemoryStore,
    mishap: Mishap,
    calls_left: Arc<AtomicI64>,
}

impl Disk {
    fn call<T>(&self, effect: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        if self.mishap == Mishap::KillAtCommit {
            let is_alive = self.calls_left.load(SeqCst) >= 0;
            return if is_alive { effect() } else { Err(io::Error::other("it was killed")) };
        }
        let left = self.calls_left.fetch_sub(1, SeqCst);
        if left > 0 || (left < 0 && self.mishap != Mishap::Kill) {
            return effect();
        }
        if self.mishap == Mishap::LostReply {
            effect()?;
        }
        Err(io::Error::other("the disk fails"))
    }
}

impl Store for Disk {
    fn open(&self, path: &Path) -> io::Result<Object> {
        let Object::Seekable(file) = self.call(|| self.files.open(path))? else { unreachable!() };
        Ok(Object::Seekable(Arc::new(OnDisk(file, self.clone()))))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        self.call(|| self.files.list(folder))
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        Ok(Box::new(OnDisk(self.call(|| self.files.create(path, options))?, self.clone())))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call(|| self.files.remove(path))
    }
}

/// A file on a [`Disk`], being read or written.
struct OnDisk<F>(F, Disk);

impl ReadAt for OnDisk<Arc<dyn ReadAt>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.1.call(|| self.0.read_at(buffer, offset))
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

impl Write for OnDisk<Box<dyn NewObject>> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.call(|| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewObject for OnDisk<Box<dyn NewObject>> {
    fn commit(self: Box<Self>) -> io::Result<()> {
        let Self(file, disk) = *self;
        if disk.mishap == Mishap::KillAtCommit {
            disk.calls_left.fetch_sub(1, SeqCst);
        }
        disk.call(|| file.commit())
    }
}

/// A host, its tree, and the truth about what it has backed up.
struct Model {
    random: fastrand::Rng,
    sandbox: Sandbox,
    tree: Tree,
    now: u64,
    policy: Policy,
    disks: [MemoryStore; 2],
    disk: usize,
    /// All that there have been. The last is today's, and without any the nights are in the clear.
    keys: Vec<Identity>,
    /// For each disk and each night's name: its tree, and how many keys there had been.
    truth: [BTreeMap<String, (Tree, usize)>; 2],
    /// For each disk: the nights that needed a file which the model has destroyed.
    lost: [BTreeSet<String>; 2],
    /// Whether the tree has a file that takes several volumes.
    has_volumes: bool,
    /// How many good nights have drawn on a volume of a run that was stopped.
    resumed_nights: usize,
}

impl Model {
    fn new(seed: u64, is_encrypted: bool) -> Self {
        let sandbox = Sandbox::new();
        sandbox.ok("mkdir state stale");
        Self {
            random: fastrand::Rng::with_seed(seed),
            sandbox,
            tree: (0..5).map(|file| (file.to_string(), noise(seed + file, 3000))).collect(),
            now: 1_700_000_000,
            policy: "3d,2w,2m".parse().unwrap(),
            disks: Default::default(),
            disk: 0,
            keys: is_encrypted.then(|| Identity::generate().unwrap()).into_iter().collect(),
            truth: Default::default(),
            lost: Default::default(),
            has_volumes: false,
            resumed_nights: 0,
        }
    }

    fn context(&self) -> Context {
        let now = UNIX_EPOCH + Duration::from_secs(self.now);
        Context::new().threads(1).clock(move || now)
    }

    fn folder(&self) -> Location {
        Location::in_store(Arc::new(self.disks[self.disk].clone()), "b")
    }

    /// The folder on a disk that goes wrong after `calls`, and the count of the calls that are left.
    fn failing_folder(&self, mishap: Mishap, calls: i64) -> (Location, Arc<AtomicI64>) {
        let calls_left = Arc::new(AtomicI64::new(calls));
        let disk =
            Disk { files: self.disks[self.disk].clone(), mishap, calls_left: calls_left.clone() };
        (Location::in_store(Arc::new(disk), "b"), calls_left)
    }

    fn nights(&self) -> Vec<Night> {
        Backups::open(&self.context(), &self.folder(), &mut ()).unwrap().nights().to_vec()
    }

    fn change_files(&mut self) {
        if self.has_volumes && self.random.u8(..4) == 0 {
            let (large, new) = (self.tree.entry("large".into()).or_default(), self.random.u64(..));
            large.truncate(self.random.usize(..300_000));
            large.extend(noise(new, 600_000));
        }
        let name = self.random.u8(..8).to_string();
        let bytes = noise(self.random.u64(..), self.random.usize(1..3000));
        match self.random.u8(..4) {
            0 if self.tree.len() > 2 => _ = self.tree.remove(&name),
            1 => self.tree.entry(name).or_default().extend(bytes),
            _ => _ = self.tree.insert(name, bytes),
        }
    }

    /// Returns whether it reported success.
    fn back_up(&mut self, folder: &Location) -> bool {
        let mut options = WriteOptions::new().context(&self.context());
        if let Some(key) = self.keys.last() {
            options = options.encrypt(Recipients::new().keys(key.recipient()).unwrap());
        }
        let mut pack = Pack::new();
        if self.has_volumes {
            pack = pack.volume_size(VOLUME_SIZE);
        }
        for (name, bytes) in &self.tree {
            pack = pack.stream(Entry::file(name.as_str()), &bytes[..]);
        }
        let before = self.nights();
        let backup = Backup::new(pack).options(options).keep(self.policy.clone());
        let outcome = backup.state(self.sandbox.path("state")).save(folder, &mut ());
        let new = self
            .nights()
            .into_iter()
            .find(|night| before.iter().all(|old| old.name() != night.name()));
        if let Some(night) = &new {
            self.truth[self.disk].insert(night.name().into(), (self.tree.clone(), self.keys.len()));
            self.lost[self.disk].remove(night.name());
            self.resumed_nights += usize::from(self.has_resumed(night));
        }
        let is_good = outcome.is_ok_and(|outcome| outcome.report.is_ok());
        assert!(new.is_some() || !is_good);
        is_good
    }

    /// Whether `night` draws on a volume whose own night was never written.
    fn has_resumed(&self, night: &Night) -> bool {
        let keys = self.keys.last().map(|key| Keys::new().identities("key", key.secret()).unwrap());
        let context = self.context().keys(keys.unwrap_or_default());
        let (info, _) = context.open(night.location(), &mut ()).unwrap().info(&mut ()).unwrap();
        info.bases.unwrap().iter().any(|base| {
            let name = str::from_utf8(&base.name).unwrap();
            !self.truth[self.disk].contains_key(&format!("{}.hfa", name.split('.').next().unwrap()))
        })
    }

    /// Reads a night with only the key that was current when it was written.
    fn restore(&self, night: &Night) -> Result<Tree, Box<dyn std::error::Error>> {
        let mut keys = Keys::new();
        if let Some(key) = self.keys[..self.truth[self.disk][night.name()].1].last() {
            keys = keys.identities("key", key.secret())?;
        }
        let mut archive = self.context().keys(keys).open(night.location(), &mut ())?;
        let (mut entries, mut tree) = (archive.entries(&Selection::new())?, Tree::new());
        while let Some(entry) = entries.next_entry()? {
            entries
                .read_to_end(tree.entry(String::from_utf8(entry.path().into())?).or_default())?;
        }
        Ok(tree)
    }

    fn check(&self, step: &str) {
        let mut broken = Vec::new();
        for night in self.nights() {
            match self.restore(&night) {
                Ok(tree) => assert!(tree == self.truth[self.disk][night.name()].0, "{step}"),
                Err(error) => {
                    let name = night.name();
                    assert!(self.lost[self.disk].contains(name), "{step}: {name}: {error}");
                    broken.push(name.to_owned());
                }
            }
        }
        if !broken.is_empty() {
            let backups = Backups::open(&self.context(), &self.folder(), &mut ()).unwrap();
            let named = backups.verify(&Verification::new(), &mut ()).unwrap().lost;
            assert_eq!(Vec::from_iter(named.iter().map(Night::name)), broken, "{step}");
        }
    }

    /// Removes any one archive. Pruning then refuses, until the user gives up the broken nights.
    fn lose_a_file(&mut self) {
        let mut files = self.context().list(&self.folder()).unwrap();
        files.retain(|file| file.size > 0);
        let Some(file) = self.random.choice(files) else { return };
        self.disks[self.disk].remove(&Path::new("b").join(file.name)).unwrap();
        let broken = self.nights().into_iter().filter(|night| self.restore(night).is_err());
        let broken = Vec::from_iter(broken.map(|night| night.name().to_owned()));
        self.lost[self.disk].extend(broken);
    }

    fn give_up_lost_nights(&mut self) {
        for name in std::mem::take(&mut self.lost[self.disk]) {
            self.disks[self.disk].remove(&Path::new("b").join(name)).unwrap();
        }
        // A night that drew on one of those is lost with it.
        let broken = self.nights().into_iter().filter(|night| self.restore(night).is_err());
        let broken = Vec::from_iter(broken.map(|night| night.name().to_owned()));
        if !broken.is_empty() {
            self.lost[self.disk].extend(broken);
            self.give_up_lost_nights();
        }
    }

    fn any_mishap(&mut self) -> Mishap {
        [Mishap::Error, Mishap::LostReply, Mishap::Kill][self.random.usize(..3)]
    }

    fn step(&mut self) {
        self.change_files();
        self.now += self.random.u64(1..DAY) + [0, DAY, 9 * DAY, 40 * DAY][self.random.usize(..4)];
        match self.random.u8(..30) {
            0 => self.now -= self.random.u64(..90 * DAY),
            1 => {
                let policies = ["1d", "2h,2d", "3d,2w,2m", "2m,3y"];
                self.policy = self.random.choice(policies).unwrap().parse().unwrap();
            }
            2 if !self.keys.is_empty() => self.keys.push(Identity::generate().unwrap()),
            3 => _ = self.sandbox.ok("rm -r state; mkdir state"),
            4 | 5 => _ = self.sandbox.ok("mv state swap; mv stale state; mv swap stale"),
            6..=8 => self.disk ^= 1,
            9 => self.lose_a_file(),
            10..=14 => self.give_up_lost_nights(),
            _ => {}
        }
        if self.has_volumes && self.random.u8(..3) == 0 {
            let commits = self.random.i64(0..4);
            self.back_up(&self.failing_folder(Mishap::KillAtCommit, commits).0);
        } else if self.random.u8(..3) == 0 {
            let (mishap, calls) = (self.any_mishap(), self.random.i64(..).rem_euclid(120));
            self.back_up(&self.failing_folder(mishap, calls).0);
        } else {
            assert!(self.back_up(&self.folder()) || !self.lost[self.disk].is_empty());
        }
    }

    /// Makes `operation` go wrong at each of its calls to the store in turn, from the same start.
    fn fail_each_call(&mut self, mishap: Mishap, operation: impl Fn(&mut Self, &Location)) {
        let start = copy_of(&self.disks[0]);
        self.sandbox.ok("rm -rf stale; cp -a state stale");
        for calls in 0.. {
            self.disks[0] = copy_of(&start);
            self.sandbox.ok("rm -r state; cp -a stale state");
            let (folder, calls_left) = self.failing_folder(mishap, calls);
            operation(self, &folder);
            self.check(&format!("{mishap:?} at call {calls}"));
            // The next run finishes the job.
            assert!(self.prune(&self.folder()));
            self.check(&format!("a prune after {mishap:?} at call {calls}"));
            let files = self.context().list(&self.folder()).unwrap();
            let marks = files.iter().filter(|file| file.size == 0).count();
            assert_eq!(files.len(), self.nights().len() + 2 * marks);
            if calls_left.load(SeqCst) >= 0 {
                assert!(calls > 10);
                return;
            }
        }
    }

    fn prune(&self, folder: &Location) -> bool {
        let backups = Backups::open(&self.context(), folder, &mut ());
        let outcome = backups.and_then(|backups| backups.prune(&self.policy, &mut ()));
        outcome.is_ok_and(|(_, report)| report.is_ok())
    }
}

fn copy_of(store: &MemoryStore) -> MemoryStore {
    let copy = MemoryStore::new();
    for file in store.list("b".as_ref()).unwrap() {
        let path = Path::new("b").join(file.name);
        let location = Location::in_store(Arc::new(store.clone()), &path);
        let mut new = copy.create(&path, CreateOptions::default()).unwrap();
        io::copy(&mut location.reader().unwrap(), &mut new).unwrap();
        new.commit().unwrap();
    }
    copy
}

fn live_for_years(seed: u64, is_encrypted: bool) {
    let mut model = Model::new(seed, is_encrypted);
    for step in 0..120 {
        model.step();
        model.check(&format!("seed {seed}, step {step}"));
    }
}

#[test]
fn every_night_restores_through_years_of_mishaps() {
    live_for_years(1, false);
}

#[cfg(feature = "encryption")]
#[test]
fn every_night_restores_through_years_of_mishaps_with_only_a_public_key() {
    live_for_years(2, true);
}

#[test]
fn every_night_restores_through_years_of_volumes_and_kills_between_them() {
    for seed in [4, 5] {
        let mut model = Model::new(seed, cfg!(feature = "encryption") && seed == 5);
        model.has_volumes = true;
        for step in 0..100 {
            model.step();
            model.check(&format!("seed {seed}, step {step}"));
        }
        assert!(model.resumed_nights > 0, "seed {seed}");
    }
}

#[test]
fn a_repack_in_volumes_may_be_killed_at_any_commit() {
    let mut model = Model::new(6, false);
    for night in 0..2 {
        model.tree.insert(format!("large {night}"), noise(night + 100, 500_000));
        assert!(model.back_up(&model.folder()));
        model.now += DAY;
    }
    let originals = Backups::open(&model.context(), &model.folder(), &mut ()).unwrap();
    (model.disk, model.truth[1]) = (1, model.truth[0].clone());
    let repack = RepackNights::new().options(WriteOptions::new().context(&model.context()));
    let repack = repack.volume_size(VOLUME_SIZE).state(model.sandbox.path("copies"));
    for commits in 0.. {
        model.disks[1] = MemoryStore::new();
        model.sandbox.clear("copies");
        let (folder, commits_left) = model.failing_folder(Mishap::KillAtCommit, commits);
        let was_killed = repack.save(&originals, &folder, &mut ()).is_err();
        assert_eq!(was_killed, commits_left.load(SeqCst) < 0);
        model.check(&format!("a kill at commit {commits}"));
        assert!(repack.save(&originals, &model.folder(), &mut ()).unwrap().1.is_ok());
        model.check(&format!("a repack after a kill at commit {commits}"));
        let files = model.context().list(&model.folder()).unwrap();
        assert!(files.iter().map(|file| file.size).sum::<u64>() < 1_050_000, "{files:?}");
        assert_eq!(model.nights().len(), 2);
        if !was_killed {
            return assert!(commits > 5);
        }
    }
}

#[test]
fn a_backup_that_prunes_may_fail_at_any_call_to_the_store() {
    for mishap in [Mishap::Error, Mishap::LostReply, Mishap::Kill] {
        let mut model = Model::new(3, cfg!(feature = "encryption") && mishap != Mishap::Error);
        for _ in 0..3 {
            model.change_files();
            assert!(model.back_up(&model.folder()));
            model.now += DAY;
        }
        model.policy = "1d".parse().unwrap();
        model.fail_each_call(mishap, |model, folder| _ = model.back_up(folder));
    }
}

#[test]
fn a_night_that_is_pruned_while_the_folder_is_read_is_not_missed() {
    let mut model = Model::new(7, false);
    model.has_volumes = true;
    for night in 0..3 {
        model.tree.insert("large".into(), noise(night + 100, 400_000));
        assert!(model.back_up(&model.folder()));
        model.now += DAY;
    }
    let listed = Backups::open(&model.context(), &model.folder(), &mut ()).unwrap();
    model.policy = "1d".parse().unwrap();
    assert!(model.prune(&model.folder()) && model.nights().len() < listed.nights().len());
    let findings = listed.verify(&Verification::new(), &mut ()).unwrap();
    assert!(findings.report.is_ok() && findings.lost.is_empty());
    assert!(listed.history(&Selection::new(), &mut ()).unwrap().1.is_ok());

    // A disk that has gone is no prune.
    let listed = Backups::open(&model.context(), &model.folder(), &mut ()).unwrap();
    model.disks[0].remove(&Path::new("b").join(listed.nights()[0].name())).unwrap();
    assert_eq!(listed.verify(&Verification::new(), &mut ()).unwrap().lost, listed.nights());
}
