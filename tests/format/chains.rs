//! The second reader on what the real writer makes in version 2, and on its tail records.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::os::unix::net::UnixListener;

use crate::format::agreement::assert_same_listing;
use crate::format::reader::assembly::Chain;
use crate::format::reader::chunks::{self, Chunk};
use crate::format::reader::header::{MANIFEST, REFERENCES};
use crate::format::reader::record::{CATALOG, HEADER, SEGMENT};
use crate::format::reader::references::Stamp;
use crate::format::reader::sources::digest;
use crate::format::reader::summary::Summary;
use crate::format::reader::{self, Archive, parity, tail};
use crate::format::writer::{assert_matches_disk, write_content, write_oddities, write_sparse};
use crate::support::MIB;
use crate::support::samples::{calls, noise, pages, text};
use crate::support::{Sandbox, Source};
use crate::support::{project_path, tree};

/// The folder `tree`, and the archives that were made of it one after another.
struct Nights {
    sandbox: Sandbox,
    archives: Vec<Archive>,
}

impl Nights {
    fn new() -> Self {
        Nights { sandbox: Sandbox::new(), archives: Vec::new() }
    }

    /// Packs the tree as `0.hfa`, `1.hfa` and so on, and holds that to the disk and to hfa.
    fn pack(&mut self, options: &str) -> &Archive {
        let (sandbox, name) = (&self.sandbox, format!("{}.hfa", self.archives.len()));
        sandbox.hfa(&format!("pack -C tree . -o {name} {options}")).exits(0);
        let bytes = sandbox.read(&name);
        let archive = reader::outline(&bytes).unwrap().filled(&self.archives).expect(options);
        assert_eq!(archive.entries.len(), tree::walk(&sandbox.path("tree")).len());
        archive.entries.iter().for_each(|entry| assert_matches_disk(sandbox, "tree", entry));
        assert_same_listing(sandbox, Source::File, &bytes, &archive);
        parity::check(&bytes, &archive.records).unwrap();
        tail::check_piece_map(&archive).unwrap();
        self.archives.push(archive);
        self.latest()
    }

    fn latest(&self) -> &Archive {
        self.archives.last().unwrap()
    }

    /// The chunks that the latest archive, or its manifest, lists.
    fn chunks(&self, lister: &Archive) -> Vec<Chunk> {
        chunks::check(lister, Chain { archive: self.latest(), bases: &self.archives }).unwrap()
    }

    /// Reads the manifest of the latest archive, and holds it to that.
    fn manifest(&self, name: &str) -> Archive {
        let (archive, manifest) =
            (self.latest(), reader::outline(&self.sandbox.read(name)).unwrap());
        assert_eq!(manifest.header.features, REFERENCES | MANIFEST);
        assert!(payloads(&manifest, CATALOG) == payloads(archive, CATALOG));
        assert!(manifest.records_of(SEGMENT).is_empty());
        let name = format!("{}.hfa", self.archives.len() - 1).into();
        assert_eq!(*manifest.summary(), Summary { name, ..archive.summary().clone() });
        manifest
    }

    fn overwrite(&self, name: &str, offset: u64, bytes: &[u8]) {
        let file = File::options().write(true).open(self.sandbox.path(name)).unwrap();
        file.write_all_at(bytes, offset).unwrap();
    }
}

fn payloads(archive: &Archive, kind: u8) -> Vec<&[u8]> {
    archive.records_of(kind).into_iter().map(|record| &record.payload[..]).collect()
}

fn base_names(archive: &Archive) -> Vec<&str> {
    let names = archive.summary().bases.iter().map(|base| str::from_utf8(&base.1).unwrap());
    crate::format::builder::changed(names.collect(), |names: &mut Vec<_>| names.sort_unstable())
}

#[test]
fn duplicates_are_read_under_each_method() {
    let mut nights = Nights::new();
    for folder in ["tree/one", "tree/two"] {
        write_content(&nights.sandbox, folder);
    }
    write_oddities(&nights.sandbox, "tree");
    for options in ["--method store", "--method huffman", "-l 3 --parity 5%", "-l 9"] {
        let archive = nights.pack(&format!("--dedup --label nightly {options}"));
        assert_eq!(archive.entry("two/calls").stored_size(), 0);
        assert_eq!(archive.summary().label, b"nightly");
        assert_eq!(archive.id(), digest(payloads(archive, HEADER)[0]));
        assert!(!nights.chunks(nights.latest()).is_empty());
    }
}

#[test]
fn a_reproducible_id_comes_from_the_catalogs() {
    let sandbox = Sandbox::new();
    write_content(&sandbox, "tree");
    let archive = reader::read(&sandbox.pack("tree --dedup --reproducible")).unwrap();
    assert_eq!((archive.header.salt, archive.summary().chunk_key), ([0; 16], [0; 32]));
    let hashed = [payloads(&archive, HEADER), payloads(&archive, CATALOG)].concat();
    assert_eq!(archive.id(), digest(&hashed.concat()));
}

#[test]
fn a_chain_of_deltas_is_read_from_a_base_of_either_version() {
    for first_options in ["", "--dedup"] {
        let mut nights = Nights::new();
        write_content(&nights.sandbox, "tree");
        let mut edited = [noise(1, 100_000), calls(2, 200_000)].concat();
        nights.sandbox.write("tree/edited", &edited);
        nights.pack(first_options);
        for night in 0..2 {
            edited.splice(50_000 * (night + 1)..50_000 * (night + 1), noise(7 + night as u64, 300));
            nights.sandbox.write("tree/edited", &edited);
            nights.sandbox.write(&format!("tree/new-{night}"), noise(20 + night as u64, 5000));
            let archive = nights.pack(&format!("--base {night}.hfa"));
            assert!((1..2000).contains(&archive.entry("edited").stored_size()));
            assert_eq!(base_names(archive), ["0.hfa", "1.hfa"][..=night]);
            assert!(!nights.chunks(nights.latest()).is_empty());
        }
    }
}

#[test]
fn manifests_describe_their_archives_and_serve_as_bases() {
    let mut nights = Nights::new();
    write_content(&nights.sandbox, "tree");
    nights.sandbox.write("tree/long", noise(1, MIB));
    nights.pack("--manifest 0.manifest");
    let chunks = nights.chunks(&nights.manifest("0.manifest"));
    assert!(chunks.iter().map(|chunk| chunk.length).sum::<usize>() >= MIB);

    nights.overwrite("tree/long", 500_000, b"changed");
    nights.sandbox.write("tree/added", noise(2, 5000));
    let archive = nights.pack("--base 0.manifest --manifest 1.manifest");
    assert!((1..MIB as u64 / 2).contains(&archive.summary().new_size));
    assert_eq!(base_names(archive), ["0.hfa"]);
    let chunks = nights.chunks(&nights.manifest("1.manifest"));
    for base in [None, Some(nights.archives[0].id())] {
        assert!(chunks.iter().any(|chunk| chunk.base == base));
    }
}

#[test]
fn large_files_with_holes_are_read_and_their_pieces_mapped() {
    let mut nights = Nights::new();
    let repeated = [text(1, MIB), vec![0; 300_000]].concat().repeat(7);
    nights.sandbox.write("tree/repeated", repeated);
    nights.sandbox.write("tree/pages", pages(1, 13 * MIB));
    write_sparse(&nights.sandbox, "tree/sparse", 40 << 20);
    for options in ["", "--dedup", "--base 0.hfa", "--base 1.hfa"] {
        nights.overwrite("tree/repeated", 8 << 20, format!("under {options}").as_bytes());
        let archive = nights.pack(options);
        assert!(tail::check_piece_map(archive).unwrap() >= 2);
        if !options.is_empty() {
            let mut pieces = archive.catalogs.iter().flat_map(|catalog| &catalog.entries);
            assert!(pieces.any(|piece| !piece.holes.is_empty() && !piece.references.is_empty()));
            nights.chunks(nights.latest());
        }
    }
}

#[test]
fn only_files_that_have_settled_have_stamps() {
    let sandbox = Sandbox::new();
    symlink(project_path("fixtures/sample"), sandbox.path("sample")).unwrap();
    let archive = reader::read(&sandbox.pack("-C sample . --dedup")).unwrap();
    for name in tree::files(&sandbox.path("sample")).keys() {
        let disk = fs::metadata(sandbox.path("sample").join(name)).unwrap();
        let stamp =
            Stamp { seconds: disk.ctime(), nanoseconds: disk.ctime_nsec(), inode: disk.ino() };
        assert_eq!(archive.entry(name).stamp, Some(stamp));
    }
    sandbox.write("fresh", "just written");
    let archive = reader::read(&sandbox.pack("fresh --dedup")).unwrap();
    let (began, _) = archive.summary().time.unwrap();
    assert!(archive.entry("fresh").stamp.is_none_or(|stamp| stamp.seconds + 3 <= began));
}

#[test]
fn omissions_name_what_was_left_out() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a", "kept");
    let _socket = UnixListener::bind(sandbox.path("tree/socket")).unwrap();
    for options in ["", "--dedup"] {
        let archive = reader::read(&sandbox.pack(&format!("tree {options}"))).unwrap();
        let omissions = tail::omissions(&archive).unwrap().unwrap();
        assert_eq!((omissions.incomplete, omissions.counts), (false, [0, 0, 0, 1]));
        assert!(matches!(&omissions.listed[..], [(3, path, _)] if path == b"tree/socket"));
    }
}

#[test]
#[cfg(feature = "encryption")]
fn an_encrypted_chain_is_read_once_it_is_opened() {
    use age::secrecy::ExposeSecret;

    use crate::format::reader::{encryption, record::Records};

    let (sandbox, person) = (Sandbox::new(), crate::format::protected::Person::new(0));
    sandbox.write("key", person.identity.to_string().expose_secret());
    let recipient = person.identity.to_public();
    let mut archives = Vec::new();
    for (night, options) in ["--dedup", "--base 0.hfa -i key"].into_iter().enumerate() {
        write_content(&sandbox, &format!("tree/{night}"));
        sandbox.write("tree/new", noise(night as u64, 50_000));
        sandbox.hfa(&format!("pack -C tree . -o {night}.hfa -r {recipient} {options}")).exits(0);
        let bytes = sandbox.read(&format!("{night}.hfa"));
        let opened = encryption::open(&bytes, &person.identity).unwrap();
        let outline = reader::outline_of(Records::opened(opened.records)).unwrap();
        let archive = outline.filled(&archives).unwrap();
        archive.entries.iter().for_each(|entry| assert_matches_disk(&sandbox, "tree", entry));

        let summary = archive.summary();
        assert_eq!(
            (summary.id, summary.is_encrypted, summary.bases.len()),
            (opened.id, true, night)
        );
        assert!(summary.bases.iter().map(|base| base.0.to_vec()).eq(opened.bases));
        assert_ne!(summary.chunk_key, [0; 32]);
        let chain = Chain { archive: &archive, bases: &archives };
        assert!(!chunks::check(&archive, chain).unwrap().is_empty());
        archives.push(archive);
    }
}
