//! A manifest or an archive as the base of a new one. A writer believes what a base says under
//! sound checksums, so all that is asked of the result is that it can be listed.
#![no_main]

use hfa::{Base, Entry, Selection, WriteOptions, Writer};
use hfa_fuzz::{file, list, mend};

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
});
