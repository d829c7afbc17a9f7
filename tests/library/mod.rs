//! The library, as a program uses it.

mod bases;
mod chains;
mod context;
mod guards;
pub mod stores;
mod years;

use std::io::{self, Read};

use hfa::{
    Archive, Entry, EntryKind, ErrorKind, Method, Owner, Selection, Timestamp, WriteOptions, Writer,
};

use crate::support::{Sandbox, noise};

/// Segments of 1 MiB make files of several pieces cheap.
fn options() -> WriteOptions {
    WriteOptions::new().method(Method::Store)
}

fn write(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &options()).unwrap();
    for &(path, content) in files {
        writer.add_file(Entry::file(path), content).unwrap();
    }
    writer.finish().unwrap()
}

fn both_ways(bytes: &[u8]) -> [Archive; 2] {
    [Archive::from_source(bytes.to_vec()), Archive::from_reader(io::Cursor::new(bytes.to_vec()))]
        .map(Result::unwrap)
}

fn list(archive: &mut Archive) -> Vec<Entry> {
    let mut entries = Vec::new();
    let collect = |entry: &Entry| {
        entries.push(entry.clone());
        Ok(())
    };
    assert!(archive.list(&Selection::new(), &mut (), collect).unwrap().is_ok());
    entries
}

fn read_all(mut reader: impl Read) -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    reader.read_to_end(&mut content).map(|_| content)
}

struct Failing;

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("the tape snapped"))
    }
}

#[test]
fn every_kind_of_entry_comes_back_as_it_was_added() {
    let entries = [
        Entry::dir("d").with_mode(0o1777).with_mtime(Timestamp::new(-1, 5)),
        Entry::file(b"d/\xff")
            .with_owner(Owner::new(7, 8).with_names("u", "g"))
            .with_xattr("user.a", "b"),
        Entry::hardlink("d/again", b"d/\xff"),
        Entry::symlink("d/link", "/no/such"),
        Entry::fifo("pipe"),
        Entry::char_device("null", 1, 3),
        Entry::block_device("disk", 259, 1 << 19),
    ];
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    entries.iter().for_each(|entry| writer.add(entry.clone()).unwrap());
    for mut archive in both_ways(&writer.finish().unwrap()) {
        assert_eq!(list(&mut archive), entries);
    }
}

#[test]
fn content_of_any_size_reads_back_whole_or_in_part() {
    let sparse = [noise(1, 5000), vec![0; 3 << 20], noise(2, 10), vec![0; 9000]].concat();
    let contents = [0, 1, (1 << 20) - 1, 1 << 20, (1 << 20) + 1, 2 << 20].map(|len| noise(3, len));
    let contents = [&contents[..], &[sparse]].concat();
    let files: Vec<(&str, &[u8])> =
        "abcdefg".split_inclusive(|_| true).zip(contents.iter().map(|it| &it[..])).collect();
    let bytes = write(&files);
    for (most, mut archive) in
        [u64::MAX, 100].into_iter().flat_map(|most| both_ways(&bytes).map(|it| (most, it)))
    {
        let mut entries = archive.entries(&Selection::new()).unwrap();
        for &(path, content) in &files {
            assert_eq!(entries.next_entry().unwrap().unwrap().path(), path.as_bytes());
            assert!(
                read_all(entries.by_ref().take(most)).unwrap()
                    == read_all(content.take(most)).unwrap()
            );
        }
        assert_eq!(entries.next_entry().unwrap(), None);
    }
    let mut archive = Archive::from_source(bytes).unwrap();
    for (path, content) in files {
        assert!(read_all(archive.read_file(path).unwrap()).unwrap() == content);
        let entry =
            archive.entries(&Selection::new().path(path)).unwrap().next_entry().unwrap().unwrap();
        assert_eq!((entry.size(), entry.crc32()), (content.len() as u64, crc32fast::hash(content)));
    }
}

#[test]
fn read_file_follows_hard_links_and_refuses_what_is_no_file() {
    let mut writer = Writer::new(Vec::new(), &options()).unwrap();
    writer.add(Entry::dir("d")).unwrap();
    writer.add_file(Entry::file("d/first"), &b"content"[..]).unwrap();
    writer.add(Entry::hardlink("second", "d/first")).unwrap();
    let [mut file, mut stream] = both_ways(&writer.finish().unwrap());
    assert_eq!(read_all(file.read_file("./second").unwrap()).unwrap(), b"content");
    for path in ["d", "nothing", ""] {
        assert_eq!(file.read_file(path).err().unwrap().kind(), ErrorKind::NoMatch);
    }
    assert!(
        stream.read_file("second").err().unwrap().to_string().contains("the stream has passed")
    );
    assert_eq!(stream.verify(&mut ()).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_file_whose_source_fails_is_left_out_and_the_archive_goes_on() {
    for len in [10, 3 << 20] {
        let mut writer = Writer::new(Vec::new(), &options()).unwrap();
        let error = writer
            .add_file(Entry::file("bad"), io::Cursor::new(noise(4, len)).chain(Failing))
            .unwrap_err();
        assert_eq!(error.to_string(), "bad: cannot read: the tape snapped");
        writer.add_file(Entry::file("good"), &b"kept"[..]).unwrap();
        let bytes = writer.finish().unwrap();
        for mut archive in both_ways(&bytes) {
            assert_eq!(list(&mut archive).iter().map(Entry::path).collect::<Vec<_>>(), [b"good"]);
        }
        let mut archive = Archive::from_source(bytes).unwrap();
        assert!(archive.verify(&mut ()).unwrap().is_ok());
        assert_eq!(
            archive.entries(&Selection::new()).unwrap().next_entry().unwrap().unwrap().path(),
            b"good"
        );
    }
}

#[test]
fn entries_that_could_not_be_restored_are_refused() {
    let mut writer = Writer::new(Vec::new(), &options()).unwrap();
    for path in ["", "/etc/passwd", "../a", "a//b", "a\0b"] {
        assert_eq!(writer.add(Entry::file(path)).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(
        writer.add(Entry::hardlink("a", "../b")).unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
    assert_eq!(
        writer.add_file(Entry::dir("d"), &b"x"[..]).unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
    let huge = Entry::file("a").with_xattr("user.a", vec![1; 8 << 20]);
    assert_eq!(writer.add(huge).unwrap_err().kind(), ErrorKind::LimitExceeded);
    assert_eq!(list(&mut Archive::from_source(writer.finish().unwrap()).unwrap()), []);
    assert!(Writer::new(Vec::new(), &WriteOptions::new().level(11)).is_err());
}

#[test]
fn entries_at_the_limits_stay_readable() {
    let mut writer = Writer::new(Vec::new(), &WriteOptions::new()).unwrap();
    for letter in b'a'..b'g' {
        let entry = Entry::symlink(vec![letter; 1 << 20], vec![letter; 1 << 20]);
        writer.add(entry.with_xattr("user.a", vec![letter; (8 << 20) - 20])).unwrap();
    }
    let entries = list(&mut Archive::from_source(writer.finish().unwrap()).unwrap());
    assert!(entries.len() == 6 && entries.iter().all(|entry| entry.kind() == EntryKind::Symlink));
}

#[test]
fn a_failed_write_can_never_be_finished() {
    let mut room = [0; 1000];
    let mut writer = Writer::new(&mut room[..], &options().threads(1)).unwrap();
    assert_eq!(
        writer.add_file(Entry::file("a"), &noise(5, 3 << 20)[..]).unwrap_err().kind(),
        ErrorKind::Write
    );
    assert_eq!(writer.finish().unwrap_err().kind(), ErrorKind::Write);
}

#[test]
fn a_damaged_file_never_reads_as_complete_and_the_next_still_reads() {
    for len in [5000, 3 << 20] {
        let mut bytes = write(&[("damaged", &noise(6, len)), ("sound", b"kept")]);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0xff;
        for mut archive in both_ways(&bytes) {
            let (mut entries, mut outcomes) =
                (archive.entries(&Selection::new()).unwrap(), Vec::new());
            while let Some(next) = entries.next_entry().transpose() {
                if next.is_ok() {
                    let first = read_all(&mut entries).map_err(|error| error.kind());
                    assert_eq!(entries.read(&mut [0]).is_ok(), first.is_ok());
                    outcomes.push(first);
                }
            }
            assert_eq!(outcomes, [Err(io::ErrorKind::InvalidData), Ok(b"kept".to_vec())]);
        }
    }
}

#[test]
fn a_bad_sector_costs_only_the_file_on_it() {
    struct Disk(Vec<u8>);
    impl hfa::ReadAt for Disk {
        fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
            match offset < 12_288 && offset + buffer.len() as u64 > 8192 {
                true => Err(io::Error::from_raw_os_error(5)),
                false => self.0.read_at(buffer, offset),
            }
        }

        fn size(&self) -> io::Result<u64> {
            self.0.size()
        }
    }
    let disk = Disk(write(&[("a", &noise(7, 20_000)), ("b", &noise(8, 20_000))]));
    let mut notices = Vec::new();
    let report = Archive::from_source(disk).unwrap().verify(&mut notices).unwrap();
    assert_eq!((report.entries(), report.is_repairable()), (1, Some(false)));
    assert_eq!(
        notices.iter().filter_map(|notice| notice.error().path()).collect::<Vec<_>>(),
        [b"a"]
    );
}

#[test]
fn handles_and_errors_can_cross_threads() {
    let mut writer = Writer::new(Vec::new(), &options()).unwrap();
    writer.add_file(Entry::file("a"), &b"content"[..]).unwrap();
    let bytes = std::thread::spawn(|| writer.finish()).join().unwrap().unwrap();
    let mut archive = Archive::from_source(bytes).unwrap();
    let reader = std::thread::spawn(move || archive.read_file("a")).join().unwrap().unwrap();
    assert_eq!(std::thread::spawn(|| read_all(reader)).join().unwrap().unwrap(), b"content");
}

#[test]
fn an_output_that_is_given_away_is_committed_and_a_borrowed_one_is_not() {
    let sandbox = Sandbox::new();
    let path = |name: &str| sandbox.path(name);
    let output = |name: &str| hfa::Output::create(path(name)).unwrap();
    let pack = || hfa::Pack::new().path("src/base");
    let open = |name: &str| hfa::Archive::open(path(name)).unwrap();

    assert!(pack().write_to(output("a"), &mut ()).unwrap().is_ok());
    let wrapped = std::io::BufWriter::new(output("tar"));
    assert!(hfa::Export::new().write_to(&mut open("a"), wrapped, &mut ()).unwrap().is_ok());
    let tar = std::fs::File::open(path("tar")).unwrap();
    assert!(hfa::Import::new().write_to(tar, output("b"), &mut ()).unwrap().is_ok());
    assert!(hfa::repair(&mut open("b"), output("c"), &mut ()).unwrap().is_ok());
    assert!(open("c").verify(&mut ()).unwrap().entries() > 5);

    assert!(open("c").cat_range("src/base/mod.rs", ..3, output("d"), &mut ()).unwrap().is_ok());
    assert_eq!(std::fs::read(path("d")).unwrap(), b"//!");

    let unknown = std::io::LineWriter::new(hfa::Output::replace(path("d")).unwrap());
    assert_eq!(pack().write_to(unknown, &mut ()).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(std::fs::read(path("d")).unwrap(), b"//!");
    assert!(pack().write_to(&mut output("borrowed"), &mut ()).unwrap().is_ok());
    assert!(!path("borrowed").exists());
    let late = output("taken");
    std::fs::write(path("taken"), "first").unwrap();
    assert_eq!(pack().write_to(late, &mut ()).unwrap_err().kind(), ErrorKind::AlreadyExists);
    let unverifiable = pack().verify(true).write_to(Vec::new(), &mut ());
    assert_eq!(unverifiable.unwrap_err().kind(), ErrorKind::InvalidInput);
}

/// Keeps the totals that it is told, and cancels from the first entry on if it should.
#[derive(Default)]
struct Watcher {
    totals: Vec<u64>,
    is_impatient: bool,
    has_seen_progress: bool,
}

impl hfa::Observer for Watcher {
    fn wants_total(&self) -> bool {
        true
    }

    fn total(&mut self, bytes: u64) {
        self.totals.push(bytes);
    }

    fn entry(&mut self, _: &Entry) {
        self.has_seen_progress = true;
    }

    fn progress(&mut self, _: u64) {
        self.has_seen_progress = true;
    }

    fn is_cancelled(&self) -> bool {
        self.is_impatient && self.has_seen_progress
    }
}

#[test]
fn an_observer_learns_the_total_of_a_pack_and_can_cancel_anything() {
    let sandbox = Sandbox::new();
    let path = |name: &str| sandbox.path(name);
    std::fs::create_dir(path("t")).unwrap();
    for name in ["t/a", "t/b", "t/c"] {
        std::fs::write(path(name), vec![7; 3 << 20]).unwrap();
    }
    let options = hfa::WriteOptions::new().method(hfa::Method::Huffman).threads(2);
    let pack = || hfa::Pack::new().directory(sandbox.path("")).path("t").options(options.clone());
    let (mut bytes, mut tar, mut watcher) = (Vec::new(), Vec::new(), Watcher::default());
    assert!(pack().write_to(&mut bytes, &mut watcher).unwrap().is_ok());
    assert_eq!(watcher.totals, [9 << 20]);

    let archive = || hfa::Archive::from_source(bytes.clone()).unwrap();
    assert!(hfa::Export::new().write_to(&mut archive(), &mut tar, &mut ()).unwrap().is_ok());
    let (all, output) = (hfa::Selection::new(), || hfa::Output::create(path("new")).unwrap());
    let watcher = || Watcher { is_impatient: true, ..Watcher::default() };
    for (number, outcome) in [
        pack().save(output(), &mut watcher()),
        pack().dry_run(&mut watcher()),
        archive().verify(&mut watcher()),
        archive().list(&all, &mut watcher(), |_| Ok(())),
        archive().cat(&all, std::io::sink(), &mut watcher()),
        hfa::Extract::new(path("out")).run(&mut archive(), &mut watcher()),
        hfa::Diff::new(sandbox.path("")).run(&mut archive(), &mut watcher(), |_, _| Ok(())),
        hfa::Export::new().write_to(&mut archive(), output(), &mut watcher()),
        hfa::Import::new().write_to(std::io::Cursor::new(tar), output(), &mut watcher()),
        hfa::repair(&mut archive(), output(), &mut watcher()),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(outcome.err().map(|it| it.kind()), Some(ErrorKind::Cancelled), "{number}");
    }
    assert!(!path("new").exists() && !path("out/t/c").exists());

    let at_once = &mut Watcher { has_seen_progress: true, ..watcher() };
    let compared = archive().compare(&mut archive(), &all, at_once, |_, _| Ok(()));
    assert_eq!(compared.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(hfa::Base::open(archive(), at_once).unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn types_keep_the_auto_traits_of_release_1_0() {
    fn has_them<T: Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    has_them::<(hfa::Output, WriteOptions, hfa::Import, hfa::Export, hfa::Extract, hfa::Diff)>();
    has_them::<(hfa::Report, hfa::Info, hfa::WalkOptions, Entry, Selection)>();
}

#[test]
#[cfg(feature = "encryption")]
fn keys_do_not_open_what_only_a_clone_has_the_identity_for() {
    let identity = hfa::Identity::generate().unwrap();
    let recipients = hfa::Recipients::new().keys(identity.recipient()).unwrap();
    let writer = Writer::new(Vec::new(), &options().encrypt(recipients)).unwrap();
    let (bytes, common) = (writer.finish().unwrap(), hfa::Keys::new());
    let open = |keys| Archive::from_source(bytes.clone()).unwrap().keys(keys).unwrap();
    assert!(!open(common.clone().identities("mine", identity.secret()).unwrap()).is_locked());
    assert!(open(common).is_locked());
}

#[test]
fn an_error_shows_its_path_as_text_when_debugged() {
    let error = hfa::Archive::open("no/such\n.hfa").err().unwrap();
    assert!(format!("{error:?}").contains(r#"path: "no/such\n.hfa""#), "{error:?}");
}

#[test]
fn a_malformed_base_is_refused_or_lends_only_the_right_bytes() {
    let bad = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bad")).unwrap();
    let mut used = 0;
    for path in bad.map(|it| it.unwrap().path()) {
        let open = |archive| hfa::Base::open(archive, &mut ());
        let Ok(base) = Archive::open(&path).and_then(open) else { continue };
        let mut writer = Writer::new(Vec::new(), &options().threads(1).base(base)).unwrap();
        // Most of them have a file of this name.
        writer.add_file(Entry::file("a"), &b"hello\n"[..]).unwrap();
        let archive = Archive::from_source(writer.finish().unwrap()).unwrap();
        let mut archive = archive.bases_in(hfa::Location::new(path.parent().unwrap()));
        let mut content = Vec::new();
        let report = archive.cat(&Selection::new().path("a"), &mut content, &mut ()).unwrap();
        assert!(content == b"hello\n" && report.entries() == 1, "{path:?}");
        used += 1;
    }
    assert!(used > 50, "{used}");
}
