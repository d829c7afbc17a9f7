use std::io::Read;

use crate::format::record::{Frame, Kind};
use crate::format::signature::MOST_ROWS;
use crate::report::Reporter;
use crate::write::pipeline::Pipeline;
use crate::write::writer::FileWriter;
use crate::{Archive, Entry, Keys, Selection, SigningKey, WriteOptions};

/// A signed archive of the files `a` and `b`, with more records between them than one list holds.
fn with_two_hash_lists() -> (Vec<u8>, Keys) {
    let key = ssh_key::PrivateKey::from(ssh_key::private::Ed25519Keypair::from_seed(&[1; 32]));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, key.to_openssh(Default::default()).unwrap()).unwrap();
    let options = WriteOptions::new().sign(SigningKey::open(&file, &()).unwrap());
    let mut pipeline: Pipeline<_> =
        Pipeline::new(Vec::new(), &options, Default::default()).unwrap();
    let mut nobody = ();
    let reporter = &mut Reporter::new(&mut nobody);
    for (path, records_after) in [("a", MOST_ROWS), ("b", 0)] {
        let mut file = FileWriter::new(&mut pipeline, Entry::file(path));
        file.data(path.as_bytes(), reporter).and_then(|()| file.finish(reporter)).unwrap();
        pipeline.take_postponed(reporter).unwrap();
        (0..records_after).for_each(|_| pipeline.add_record(Kind(0xfe), &[]).unwrap());
    }
    let keys = Keys::new().signers(&key.public_key().to_openssh().unwrap()).unwrap();
    (pipeline.finish(reporter).unwrap(), keys)
}

#[test]
fn a_damaged_hash_list_costs_only_the_records_that_it_covers() {
    let (archive, keys) = with_two_hash_lists();
    let open = |bytes: &[u8]| Archive::from_source(bytes.to_vec())?.keys(keys.clone());
    assert!(open(&archive).unwrap().verify(&mut ()).unwrap().is_ok());

    let frames = std::iter::successors(Frame::decode(&archive), |frame| {
        Frame::decode(&archive[frame.end() as usize..])
    });
    let lists = Vec::from_iter(frames.filter(|frame| frame.kind == Kind::HASH_LIST));
    assert_eq!(lists.len(), 2);
    for (list, survivor) in lists.iter().zip(["b", "a"]) {
        let mut damaged = archive.clone();
        damaged[list.end() as usize - 9..][..9].fill(0);
        let mut entries = open(&damaged).unwrap().entries(&Selection::new()).unwrap();
        let (mut content, mut complaints) = (String::new(), 0);
        while let Some(next) = entries.next_entry().transpose() {
            match next {
                Ok(_) => _ = entries.read_to_string(&mut content).unwrap(),
                Err(_) => complaints += 1,
            }
        }
        assert!(content == survivor && complaints > 0, "{content}");
    }
}
