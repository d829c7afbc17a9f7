//! Parity records that lie, in an archive that needs them.

use crate::format::builder::reframed;
use crate::format::reader;
use crate::format::reader::record::{PARITY, SEGMENT};
use crate::support::samples::noise;
use crate::support::{Sandbox, Source};
use crate::support::{flipped, tree};

#[test]
fn no_field_of_a_parity_record_is_believed() {
    let sandbox = Sandbox::capped();
    sandbox.write("tree/a", noise(1, 3000));
    let files = tree::files(&sandbox.path("tree"));
    let archive = reader::read(&sandbox.pack("-C tree . --reproducible --parity 5%")).unwrap();
    let in_content = archive.records_of(SEGMENT)[0].payload_span().start + 1000;

    // Fields 1 to 9, the copy of the trailer, a shard's CRC, and part of the recovery shard.
    let fields = [0, 8, 12, 14, 16, 18, 20, 22, 24, 25, 53, 57, 400];
    let mut outcomes = Vec::new();
    for (field, fill) in fields.windows(2).flat_map(|it| [0, 1, 0x20, 0xff].map(|fill| (it, fill)))
    {
        println!("{field:?} filled with {fill}");
        let mut records = archive.records.clone();
        for record in records.iter_mut().filter(|record| record.kind == PARITY) {
            record.payload[field[0]..field[1]].fill(fill);
        }
        let sound = reframed(&records);
        sandbox.extract(Source::File, &sound, "").exits(0);

        let damaged = flipped(&sound, in_content);
        sandbox.extract(Source::File, &damaged, "").exits(4);
        outcomes.push(tree::missing(&sandbox.path("out"), &files).len());
        let run = sandbox.on(Source::File, &damaged, "repair -o mended.hfa --force");
        assert!(matches!(run.code, Some(0 | 3 | 4)), "{:?} {}", run.code, run.stderr);
        if run.code != Some(4) {
            reader::read(&sandbox.read("mended.hfa")).unwrap();
        }
    }
    // Some fills leave a field as it was, and then the file is mended.
    assert!(outcomes.contains(&0) && outcomes.contains(&1));
}
