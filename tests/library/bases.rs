//! Finding and opening bases, over stores that fail, count and wait.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use hfa::{Base, Context, Entry, ErrorKind, Location, MemoryStore, Pack, Store, WriteOptions};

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
