//! A manifest or an archive as the base of a new one. A writer believes what a base says under
//! sound checksums, so all that is asked of the result is that it can be listed.
#![no_main]

use hfa::{Base, Entry, Output, Pack, Selection, WriteOptions, Writer};
use hfa_fuzz::{file, list, mend};

const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures/sample");

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(base) = file(&mend(input)).and_then(|it| Base::open(it, &mut ())) else { return };
    let options = WriteOptions::new().threads(1).base(base);

    // The fixtures have these paths, and this content in `a`.
    let write = || {
        let mut writer = Writer::new(Vec::new(), &options)?;
        writer.add_file(Entry::file("a"), &b"hello\n"[..])?;
        writer.add_file(Entry::file("b"), input)?;
        writer.finish()
    };
    if let Ok(archive) = write() {
        assert_eq!(list(file(&archive), &Selection::new()).map(|it| it.len()), Some(2));
    }

    // Only files on disk are compared by their stamps.
    let folder = tempfile::tempdir().unwrap();
    let output = Output::create(folder.path().join("next.hfa")).unwrap();
    let _may_be_refused = Pack::new().path(SAMPLE).options(options).save(output, &mut ());
});
