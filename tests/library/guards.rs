//! What no operation writes over, however it is given its output.

use std::fs::File;
use std::io::{self, BufWriter, Read};

use hfa::{
    Archive, Base, Entry, Error, Existing, Export, Extract, Location, Manifest, Output, Pack,
    Reason, Repack, Selection, WriteOptions,
};

use super::{options, write};
use crate::support::{MIB, Sandbox, noise};

fn pack(options: WriteOptions) -> Pack<'static> {
    Pack::new().stream(Entry::file("data"), io::Cursor::new(noise(1, 50_000))).options(options)
}

fn open(sandbox: &Sandbox, name: &str) -> Archive {
    Archive::open(sandbox.path(name)).unwrap()
}

fn on_base(archive: Archive) -> WriteOptions {
    options().base(Base::open(archive, &mut ()).unwrap())
}

/// Has `sun`, its manifest `state`, and `mon`, which draws on it.
fn chain(options: WriteOptions) -> Sandbox {
    let sandbox = Sandbox::new();
    let save = |name, options| {
        assert!(
            pack(options)
                .save(Output::create(sandbox.path(name)).unwrap(), &mut ())
                .unwrap()
                .is_ok()
        )
    };
    let manifest = Manifest::create(sandbox.path("state"), "sun").unwrap();
    save("sun", options.clone().manifest(&manifest));
    manifest.commit().unwrap();
    save("mon", options.base(Base::open(open(&sandbox, "state"), &mut ()).unwrap()));
    sandbox
}

#[test]
fn no_operation_replaces_its_input_or_a_base() {
    let sandbox = chain(options());
    let before = ["sun", "mon"].map(|name| sandbox.read(name));
    let output = |name| Output::replace(sandbox.path(name)).unwrap();
    let reason = |outcome: Result<hfa::Report, Error>| outcome.unwrap_err().reason().unwrap();
    let as_file = Archive::from_file(File::open(sandbox.path("sun")).unwrap()).unwrap();
    for base in [open(&sandbox, "sun"), as_file, open(&sandbox, "mon"), open(&sandbox, "state")] {
        let options = on_base(base);
        assert_eq!(
            reason(pack(options.clone()).save(output("sun"), &mut ())),
            Reason::OutputIsBase
        );
        let mut borrowed = output("sun");
        assert_eq!(
            reason(pack(options).write_to(BufWriter::new(&mut borrowed), &mut ())),
            Reason::OutputIsBase
        );
        assert!(borrowed.commit().is_err());
    }
    for (name, expected) in [("sun", Reason::OutputIsBase), ("mon", Reason::OutputIsInput)] {
        let mon = || open(&sandbox, "mon");
        assert_eq!(reason(Repack::new().write_to(&mut mon(), output(name), &mut ())), expected);
        assert_eq!(
            reason(Export::new().write_to(&mut mon().without_bases(true), output(name), &mut ())),
            expected
        );
        assert_eq!(reason(hfa::repair(&mut mon(), output(name), &mut ())), expected);
        assert_eq!(reason(mon().cat(&Selection::new(), output(name), &mut ())), expected);
        let appended =
            Output::from_file(File::options().append(true).open(sandbox.path(name)).unwrap());
        assert_eq!(reason(mon().cat_range("data", 1..9, appended, &mut ())), expected);
    }
    assert!(["sun", "mon"].map(|name| sandbox.read(name)) == before);
}

#[test]
fn an_archive_whose_id_is_lost_may_be_a_base() {
    let sandbox = chain(options());
    sandbox.write("cut", &write(&[("other", &noise(2, 9000))])[..5000]);
    let save = |name| {
        pack(on_base(open(&sandbox, "state")))
            .save(Output::replace(sandbox.path(name)).unwrap(), &mut ())
    };
    assert_eq!(save("cut").unwrap_err().reason(), Some(Reason::OutputMayBeBase));
    sandbox.write("notes", "no archive at all");
    assert!(save("notes").unwrap().is_ok() && save("mon").unwrap().is_ok());
}

#[cfg(feature = "encryption")]
#[test]
fn a_locked_archive_knows_its_bases() {
    let recipients =
        hfa::Recipients::new().keys(hfa::Identity::generate().unwrap().recipient()).unwrap();
    let sandbox = chain(options().encrypt(recipients));
    let draws_on =
        |name| open(&sandbox, "mon").draws_on(&Location::new(sandbox.path(name))).unwrap();
    assert_eq!([draws_on("sun"), draws_on("mon"), draws_on("nothing")], [true, false, false]);
}

#[test]
fn an_output_that_lacks_what_was_asked_for_replaces_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("good", "precious");
    let output = || Output::replace(sandbox.path("good")).unwrap();
    let mut bytes = write(&[("data", &noise(1, 3 * MIB))]);
    let archive = |bytes: &[u8]| Archive::from_source(bytes.to_vec()).unwrap();
    let mistyped = || Selection::new().path("data").path("dtaa");
    assert!(
        Repack::new()
            .select(mistyped())
            .write_to(&mut archive(&bytes), output(), &mut ())
            .unwrap()
            .is_discarded()
    );
    assert!(
        Export::new()
            .select(mistyped())
            .write_to(&mut archive(&bytes), output(), &mut ())
            .unwrap()
            .is_discarded()
    );
    bytes[2 * MIB..][..9000].fill(0);
    assert!(archive(&bytes).cat(&Selection::new(), output(), &mut ()).unwrap().is_discarded());
    assert!(
        Repack::new().write_to(&mut archive(&bytes), output(), &mut ()).unwrap().is_discarded()
    );
    assert_eq!(sandbox.read("good"), b"precious");
}

#[test]
fn a_manifest_serves_one_archive_and_never_takes_its_place() {
    let sandbox = Sandbox::new();
    let manifest = Manifest::create(sandbox.path("state"), "a").unwrap();
    let options = options().manifest(&manifest);
    assert!(
        pack(options.clone())
            .save(Output::create(sandbox.path("state")).unwrap(), &mut ())
            .is_err()
    );
    assert!(pack(options.clone()).write_to(io::sink(), &mut ()).unwrap().is_ok());
    assert!(pack(options).write_to(io::sink(), &mut ()).is_err());
    manifest.commit().unwrap();
    assert!(open(&sandbox, "state").is_manifest());
}

#[test]
fn a_restore_does_not_replace_its_own_archive_and_a_dry_run_knows() {
    let sandbox = Sandbox::new();
    let bytes = write(&[("a.hfa", b"an older one"), ("filled", b"a file")]);
    sandbox.write("a.hfa", &bytes);
    sandbox.write("filled/kept", "");
    let extract = Extract::new(sandbox.path("")).existing(Existing::Overwrite);
    for run in [Extract::dry_run, Extract::run] {
        let mut notices = Vec::new();
        assert_eq!(run(&extract, &mut open(&sandbox, "a.hfa"), &mut notices).unwrap().entries(), 0);
        assert_eq!(notices.len(), 2);
    }
    assert_eq!(sandbox.read("a.hfa"), bytes);
}

#[test]
fn a_name_is_never_taken_for_a_glob() {
    let bytes = write(&[("a1", b"other"), ("b[1]", b"meant"), ("b1", b"other")]);
    let mut archive = Archive::from_source(bytes).unwrap();
    assert!(archive.open_file("a[1]").is_err() && archive.read_file("a[1]").is_err());
    let mut text = String::new();
    archive
        .open_file("b[1]")
        .unwrap()
        .chain(archive.read_file("b[1]").unwrap())
        .read_to_string(&mut text)
        .unwrap();
    assert_eq!(text, "meantmeant");
}
