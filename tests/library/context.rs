//! What the operations of one run share: open archives, the clock, and cancelling.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use hfa::{
    Archive, Base, Context, Entry, ErrorKind, Location, MemoryStore, Observer, Pack, Selection,
    Severity, Writer,
};

use super::stores::HookedStore;
use super::{options, write};
use crate::support::{MIB, flipped, noise};

/// Cancels once the flag is set.
struct CancelledBy(Arc<AtomicBool>);

impl Observer for CancelledBy {
    fn is_cancelled(&self) -> bool {
        self.0.load(SeqCst)
    }
}

#[test]
fn a_hundred_nights_are_each_opened_once() {
    let opens = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&opens);
    let hook = move |call: &str| Ok(_ = counted.fetch_add((call == "open").into(), SeqCst));
    let store =
        Arc::new(HookedStore { files: MemoryStore::new(), is_remote: false, hook: Arc::new(hook) });
    let night = |number: u64| Location::in_store(store.clone(), format!("{number}.hfa"));
    let context = Context::new().threads(1);
    for number in 0..100 {
        let mut options = options().context(&context).dedup(true);
        if number > 0 {
            options = options.base(
                Base::open(context.open(&night(number - 1), &mut ()).unwrap(), &mut ()).unwrap(),
            );
        }
        let file = |pack: Pack<'static>, seed| {
            pack.stream(Entry::file(format!("{seed}")), io::Cursor::new(noise(seed, 100)))
        };
        let pack = (0..=number).fold(Pack::new().options(options), file);
        assert!(pack.save(context.create(&night(number)).unwrap(), &mut ()).unwrap().is_ok());
    }

    opens.store(0, SeqCst);
    let context = Context::new().threads(1);
    for number in (0..100).rev() {
        let mut archive = context.open(&night(number), &mut ()).unwrap();
        assert_eq!(archive.info(&mut ()).unwrap().0.bases.unwrap().len() as u64, number);
        assert_eq!(archive.verify(&mut ()).unwrap().entries(), number + 1);
    }
    assert_eq!(opens.load(SeqCst), 100);
}

#[test]
fn a_file_that_the_run_has_replaced_is_opened_again() {
    let (context, location) =
        (Context::new(), Location::in_store(Arc::new(MemoryStore::new()), "a.hfa"));
    for text in ["old", "new"] {
        let pack = Pack::new().stream(Entry::file("f"), text.as_bytes());
        assert!(pack.save(context.replace(&location).unwrap(), &mut ()).unwrap().is_ok());
        let file = context.open(&location, &mut ()).unwrap().read_file("f").unwrap();
        assert_eq!(io::read_to_string(file).unwrap(), text);
    }
}

#[test]
fn the_clock_dates_an_archive() {
    let context = Context::new().clock(|| UNIX_EPOCH + Duration::from_secs(1234));
    let bytes = Writer::new(Vec::new(), &options().context(&context).dedup(true))
        .unwrap()
        .finish()
        .unwrap();
    let info = Archive::from_source(bytes).unwrap().info(&mut ()).unwrap().0;
    assert_eq!(info.created.unwrap().seconds(), 1234);
}

/// The store answers only after the operation has returned, so a wait that went on would never end.
#[test]
fn a_cancellation_ends_the_wait_for_a_silent_store_and_spoils_nothing() {
    let (files, bytes) = (MemoryStore::new(), write(&[("f", &noise(1, 20 * MIB))]));
    let mut output =
        Context::new().create(&Location::in_store(Arc::new(files.clone()), "a.hfa")).unwrap();
    output.write_all(&bytes).unwrap();
    output.commit().unwrap();
    for (answered, threads) in [(0, 1), (1, 1), (4, 1), (4, 2)] {
        let (silence, is_waiting) = (Arc::new(Mutex::new(())), Arc::new(AtomicBool::new(false)));
        let (calls, silent, observer) =
            (AtomicUsize::new(0), silence.clone(), &mut CancelledBy(is_waiting.clone()));
        let hook = move |_: &str| {
            if calls.fetch_add(1, SeqCst) >= answered {
                is_waiting.store(true, SeqCst);
                drop(silent.lock());
            }
            Ok(())
        };
        let store =
            Arc::new(HookedStore { files: files.clone(), is_remote: true, hook: Arc::new(hook) });
        let (context, location) =
            (Context::new().threads(threads), Location::in_store(store, "a.hfa"));
        let verify =
            |observer: &mut dyn Observer| context.open(&location, observer)?.verify(observer);

        let held = silence.lock().unwrap();
        assert_eq!(verify(observer).unwrap_err().kind(), ErrorKind::Cancelled);
        drop(held);
        assert!(verify(&mut ()).unwrap().is_ok());
    }
}

#[test]
fn a_cancellation_ends_the_spooling_of_a_silent_pipe() {
    let mut writer = Writer::new(Vec::new(), &options().dedup(true)).unwrap();
    writer.add_file(Entry::file("f"), &noise(1, MIB)[..]).unwrap();
    let (bytes, (reader, mut pipe)) = (writer.finish().unwrap(), io::pipe().unwrap());
    let is_silent = Arc::new(AtomicBool::new(false));
    let observer = &mut CancelledBy(is_silent.clone());
    let feeder = std::thread::spawn(move || {
        pipe.write_all(&bytes[..MIB / 2]).unwrap();
        is_silent.store(true, SeqCst);
        pipe
    });
    let error = Archive::from_reader(reader).unwrap().verify(observer).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
    drop(feeder.join());
}

#[test]
fn a_report_counts_each_severity() {
    let bytes = write(&[("f", &noise(1, 1000))]);
    let mut archive = Archive::from_source(flipped(&bytes, bytes.len() / 2)).unwrap();
    let selection = Selection::new().path("f").path("typo").path("another");
    let report = archive.cat(&selection, io::sink(), &mut ()).unwrap();
    assert_eq!((report.count(Severity::Failed), report.count(Severity::Incomplete)), (2, 0));
    assert!(report.count(Severity::Damaged) > 0 && report.worst() == Some(Severity::Damaged));
}
