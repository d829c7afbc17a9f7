//! Finding and opening bases, over stores that fail, count and wait.

use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use hfa::{
    Backups, Base, Context, CreateOptions, Entry, ErrorKind, Location, MemoryStore, NewObject,
    Object, ObjectInfo, Pack, ReadAt, Repack, Selection, Store, Verification, WriteOptions, Writer,
};

use super::options;
use super::stores::HookedStore;
use crate::support::noise;

fn at(store: &(impl Store + Clone + 'static), name: &str) -> Location {
    Location::in_store(Arc::new(store.clone()), name)
}

/// Writes the nights `0` to `count - 1`, each of which adds a file and draws on all before it.
fn nights(context: &Context, options: &WriteOptions, count: usize) -> MemoryStore {
    let files = MemoryStore::new();
    let store: Arc<dyn Store> = Arc::new(files.clone());
    let night = |number: usize| Location::in_store(store.clone(), number.to_string());
    for number in 0..count {
        let mut options = options.clone().dedup(true);
        if number > 0 {
            let last = context.open(&night(number - 1), &mut ()).unwrap();
            options = options.base(Base::open(last, &mut ()).unwrap());
        }
        let add = |pack: Pack<'static>, file: usize| {
            let content = io::Cursor::new(noise(file as u64, 70_000));
            pack.stream(Entry::file(format!("file{file}")), content)
        };
        let pack = (0..=number).fold(Pack::new().options(options), add);
        assert!(pack.save(context.create(&night(number)).unwrap(), &mut ()).unwrap().is_ok());
    }
    files
}

fn hooked(
    files: &MemoryStore,
    hook: impl Fn(&str) -> io::Result<()> + Send + Sync + 'static,
) -> HookedStore {
    HookedStore { files: files.clone(), is_remote: false, hook: Arc::new(hook) }
}

fn read(store: &MemoryStore, name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    io::copy(&mut at(store, name).reader().unwrap(), &mut bytes).unwrap();
    bytes
}

fn write(store: &MemoryStore, name: &str, bytes: &[u8]) {
    let mut output = Context::new().replace(&at(store, name)).unwrap();
    output.write_all(bytes).unwrap();
    output.commit().unwrap();
}

#[test]
fn a_base_that_cannot_be_reached_is_not_skipped() {
    for failing_call in ["open", "read", "list"] {
        let files = nights(&Context::new(), &options(), 2);
        let night = read(&files, "1");
        if failing_call == "list" {
            files.remove("0".as_ref()).unwrap();
        }
        let store = hooked(&files, move |call| {
            if call == failing_call { Err(io::Error::other("overloaded")) } else { Ok(()) }
        });
        let archive = hfa::Archive::from_source(night).unwrap().bases_in(at(&store, ""));
        let error = archive.skip_missing_bases(true).verify(&mut ()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Read, "{failing_call}");
        assert!(error.to_string().contains("overloaded"), "{error}");
    }
}

#[test]
fn a_sound_copy_of_a_base_beats_a_cut_one() {
    // The cut copy is under the base's name, or before or after the sound one in the listing.
    for (cut, sound) in [("0", "copy"), ("a", "b"), ("b", "a")] {
        let files = nights(&Context::new(), &options(), 2);
        let base = read(&files, "0");
        files.remove("0".as_ref()).unwrap();
        write(&files, cut, &base[..base.len() / 2]);
        write(&files, sound, &base);
        let mut night = hfa::Archive::open_at(&at(&files, "1")).unwrap();
        assert!(night.verify(&mut ()).unwrap().is_ok(), "{cut}");
    }
}

#[test]
fn a_renamed_base_is_found_although_its_start_is_damaged() {
    let files = nights(&Context::new(), &options(), 2);
    let mut base = read(&files, "0");
    files.remove("0".as_ref()).unwrap();
    base[..40].fill(0);
    write(&files, "renamed", &base);
    let mut night = hfa::Archive::open_at(&at(&files, "1")).unwrap();
    assert_eq!(night.verify(&mut ()).unwrap().entries(), 2);
}

#[test]
fn bases_are_opened_and_fetched_side_by_side() {
    const BASES: usize = 4;
    let files = nights(&Context::new(), &options(), BASES + 1);
    // No base opens until all are being opened, so opening them in turn would never end.
    let (is_armed, all, opened) =
        (Arc::new(AtomicBool::new(false)), Barrier::new(BASES), Arc::new(AtomicUsize::new(0)));
    let (is_armed_now, count) = (Arc::clone(&is_armed), Arc::clone(&opened));
    let mut store = hooked(&files, move |call| {
        assert_ne!(call, "list");
        if call == "open" && is_armed_now.load(SeqCst) && count.fetch_add(1, SeqCst) < BASES {
            all.wait();
        }
        Ok(())
    });
    store.is_remote = true;
    let mut night = hfa::Archive::open_at(&at(&store, &BASES.to_string())).unwrap();
    is_armed.store(true, SeqCst);
    assert_eq!(night.verify(&mut ()).unwrap().entries(), BASES as u64 + 1);
    assert_eq!(opened.load(SeqCst), BASES);
}

/// A store that counts the bytes that are read from it.
#[derive(Clone)]
struct CountingStore(MemoryStore, Arc<AtomicUsize>);

struct CountedFile(Arc<dyn ReadAt>, Arc<AtomicUsize>);

impl Store for CountingStore {
    fn open(&self, path: &Path) -> io::Result<Object> {
        let Object::Seekable(file) = self.0.open(path)? else { unreachable!() };
        Ok(Object::Seekable(Arc::new(CountedFile(file, Arc::clone(&self.1)))))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<ObjectInfo>> {
        self.0.list(folder)
    }

    fn create(&self, path: &Path, options: CreateOptions) -> io::Result<Box<dyn NewObject>> {
        self.0.create(path, options)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.remove(path)
    }
}

impl ReadAt for CountedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset).inspect(|count| _ = self.1.fetch_add(*count, SeqCst))
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

#[test]
fn verifying_a_folder_reads_each_file_once() {
    let (files, mut size) = (nights(&Context::new(), &options(), 8), 0);
    for number in 0..8 {
        let bytes = read(&files, &number.to_string());
        files.remove(number.to_string().as_ref()).unwrap();
        write(&files, &format!("2026-03-1{number}T030000Z.hfa"), &bytes);
        size += bytes.len();
    }
    let store = CountingStore(files, Arc::default());
    // With no memory to spare, no cache can make up for a second reading.
    let backups = Backups::open(&Context::new().max_memory(1), &at(&store, ""), &mut ()).unwrap();
    let findings = backups.verify(&Verification::new(), &mut ()).unwrap();
    assert!(findings.report.is_ok() && findings.report.entries() == 36);
    let count = store.1.load(SeqCst);
    assert!((size..size * 3 / 2).contains(&count), "{count} of {size}");
}

#[test]
fn hard_links_share_the_segment_of_their_targets() {
    let mut writer = Writer::new(Vec::new(), &options()).unwrap();
    for number in 0..100 {
        writer.add_file(Entry::file(format!("first/{number}")), &noise(number, 4000)[..]).unwrap();
    }
    for number in 0..100 {
        writer.add(Entry::hardlink(format!("second/{number}"), format!("first/{number}"))).unwrap();
    }
    let (bytes, count) = (writer.finish().unwrap(), Arc::default());
    let (size, file) = (bytes.len(), CountedFile(Arc::new(bytes), Arc::clone(&count)));
    let mut archive = hfa::Archive::from_source(file).unwrap();
    let repack = Repack::new().select(Selection::new().path("second")).options(options());
    assert!(repack.write_to(&mut archive, io::sink(), &mut ()).unwrap().written() > 400_000);
    assert!(count.load(SeqCst) < 4 * size);
}

#[test]
#[cfg(feature = "encryption")]
fn without_a_key_or_a_listing_a_base_is_not_called_missing() {
    let identity = hfa::Identity::generate().unwrap();
    let recipients = hfa::Recipients::new().keys(identity.recipient()).unwrap();
    let keys = hfa::Keys::new().identities("key", identity.secret()).unwrap();
    let files = nights(&Context::new().keys(keys), &options().encrypt(recipients), 2);
    let store = hooked(&files, |call| match call {
        "list" => Err(io::ErrorKind::Unsupported.into()),
        _ => Ok(()),
    });
    let mut notices = Vec::new();
    assert!(hfa::Archive::open_at(&at(&store, "1")).unwrap().verify(&mut notices).unwrap().is_ok());
    assert!(notices[0].error().to_string().contains("not checked"));
}
