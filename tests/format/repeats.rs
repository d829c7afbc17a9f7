//! Every command gives the tree that SPEC.md defines, where paths are repeated and linked to.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::format::agreement::assert_same_listing;
use crate::format::builder::{Builder, Entry};
use crate::format::reader::columns::REPLACES;
use crate::format::reader::entry::Kind;
use crate::format::reader::{self, tree};
use crate::support::{SOURCES, Sandbox, Source};

/// For each file, its content and the first of its names.
type Files = BTreeMap<String, (Vec<u8>, String)>;

fn with_first_names(files: impl Iterator<Item = (String, Vec<u8>, u64)>) -> Files {
    let (mut files, mut firsts) = (files.collect::<Vec<_>>(), BTreeMap::new());
    files.sort();
    let named = |(path, content, id): (String, _, _)| {
        let first = firsts.entry(id).or_insert(path.clone()).clone();
        (path, (content, first))
    };
    files.into_iter().map(named).collect()
}

fn files_by_the_spec(archive: &reader::Archive) -> Files {
    let entries = &archive.entries;
    with_first_names(tree::standing(entries).into_iter().filter_map(|index| {
        let file = tree::behind(entries, index).filter(|&it| entries[it].kind == Kind::File)?;
        let path = String::from_utf8(entries[index].path.clone()).unwrap();
        Some((path, entries[file].content.to_vec(), file as u64))
    }))
}

fn files_in(sandbox: &Sandbox, folder: &str) -> Files {
    let root = sandbox.path(folder);
    let all = crate::support::tree::walk(&root).into_iter().filter(|it| it.1.is_file());
    with_first_names(all.map(|(path, status)| {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap().into();
        (name, fs::read(&path).unwrap(), status.ino())
    }))
}

/// Many short stories, each in a folder of its own, about a few names.
fn stories(rng: &mut fastrand::Rng) -> Vec<Entry> {
    let mut entries = Vec::new();
    for story in 0..40 {
        let path = |name| format!("{story}/{name}");
        entries.extend([Entry::folder(&story.to_string()), Entry::folder(&path("d"))]);
        if rng.bool() {
            entries.push(Entry::file(&path("d/x"), "inside"));
        }
        for step in 0..rng.usize(2..9) {
            let [name, target] = [(); 2].map(|()| path(rng.choice(["a", "b", "c", "d"]).unwrap()));
            let has_target = entries.iter().any(|it| it.path == target.as_bytes());
            let entry = match rng.u8(..8) {
                0 => Entry::folder(&name).mode(0o700 + step as u64),
                1..4 if has_target => Entry::hard_link(&name, &target),
                _ => Entry::file(&name, format!("<{story}.{step}>")),
            };
            entries.push(entry.flag(if rng.bool() { REPLACES } else { 0 }));
        }
    }
    entries
}

/// Leaves out the links that lead to folders.
fn restorable(mut entries: Vec<Entry>) -> Vec<Entry> {
    loop {
        let read = reader::read(&crate::format::builder::archive(&entries)).unwrap().entries;
        let Some(void) = (0..read.len()).find(|&it| tree::behind(&read, it).is_none()) else {
            return entries;
        };
        entries.remove(void);
    }
}

#[test]
fn all_commands_agree_whatever_the_hints() {
    crate::support::tools::need!("tar");
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    for (hints, together) in [(0, 1), (0, 1000), (4, 3), (4, 20)] {
        let start = Builder::with_header(&[1, 0, 0, 3, 0, 0, hints]);
        let bytes =
            restorable(stories(&mut rng)).chunks(together).fold(start, Builder::entries).finish();
        let archive = reader::read(&bytes).unwrap();
        let due = files_by_the_spec(&archive);
        SOURCES.into_iter().for_each(|it| assert_same_listing(&sandbox, it, &bytes, &archive));

        let names = due.keys().rev().cloned().collect::<Vec<_>>().join(" ");
        let content: Vec<u8> = due.values().rev().flat_map(|it| it.0.clone()).collect();
        let cat = sandbox.on(Source::File, &bytes, &format!("cat {names}")).exits(0);
        assert_eq!(cat.stdout.escape_ascii().to_string(), content.escape_ascii().to_string());

        for source in SOURCES {
            sandbox.clear("by-tar");
            fs::create_dir(sandbox.path("by-tar")).unwrap();
            let export = sandbox.on(source, &bytes, "export -f -o x.tar");
            sandbox.run("tar -xpf x.tar -C by-tar").exits(0);
            let extract = sandbox.extract(source, &bytes, "--json").exits(3);
            for (folder, run) in [("by-tar", &export), ("out", &extract)] {
                let found = files_in(&sandbox, folder);
                // A pipe may have passed a link's content. If so, the run must have said so.
                match source {
                    Source::File => {
                        assert_eq!(found.len(), due.len());
                        found.iter().zip(&due).for_each(|(a, b)| assert_eq!(a, b, "{folder}"));
                    }
                    Source::Pipe => assert!(run.stderr.contains("stream has passed")),
                }
                let is_link = |path: &str| {
                    archive
                        .entries
                        .iter()
                        .any(|it| it.path == path.as_bytes() && it.kind == Kind::HardLink)
                };
                for (path, (content, _)) in due.iter().filter(|it| !is_link(it.0)) {
                    assert_eq!(&found[path].0, content, "{folder}/{path} from a {source:?}");
                }
            }
            if source == Source::File {
                export.exits(0);
                sandbox.on(source, &bytes, "diff -C out").exits(0);
                sandbox.on(source, &bytes, "diff -C by-tar").exits(0);
            }
        }
    }
}

#[test]
fn a_link_to_a_folder_or_to_a_later_entry_is_restored_by_no_command() {
    let sandbox = Sandbox::new();
    let (file, link) = (Entry::file("a", "content"), Entry::hard_link("l", "a"));
    let folder = Entry::folder("a").flag(REPLACES);
    for entries in [vec![file.clone(), folder, link.clone()], vec![link, file]] {
        let bytes = crate::format::builder::archive(&entries);
        for source in SOURCES {
            sandbox.extract(source, &bytes, "").exits(3).says("l: a hard link to 'a'");
            assert!(!sandbox.path("out/l").exists());
            sandbox.on(source, &bytes, "export -o -").exits(3).says("l: a hard link to 'a'");
            assert_eq!(sandbox.on(source, &bytes, "cat l").exits(2).stdout, b"");
        }
    }
}

#[test]
fn a_chain_of_links_may_be_of_any_length() {
    let links = (1..500).map(|it| Entry::hard_link(&it.to_string(), &(it - 1).to_string()));
    let entries: Vec<_> = [Entry::file("0", "x")].into_iter().chain(links).collect();
    let bytes = entries.chunks(7).fold(Builder::new(), Builder::entries).finish();
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.on(Source::File, &bytes, "cat 499").exits(0).stdout, b"x");
    assert_eq!(sandbox.on(Source::File, &bytes, "cat .").exits(0).stdout, [b'x'; 500]);
}

#[test]
fn a_pipe_says_when_a_replacement_comes_too_late() {
    let filler = Entry::file("filler", Vec::from_iter((0..2 << 20).map(|it| it as u8)));
    let entries = [Entry::file("a", "old"), filler, Entry::file("a", "new").flag(REPLACES)];
    let bytes = entries.chunks(1).fold(Builder::new(), Builder::entries).finish();
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.on(Source::File, &bytes, "cat a").exits(0).stdout, b"new");
    sandbox.on(Source::Pipe, &bytes, "cat a").exits(3).says("a: replaces an earlier entry");
    sandbox.on(Source::Pipe, &bytes, "list").exits(0).says("read the archive from a file");
    sandbox.extract(Source::Pipe, &bytes, "a").exits(0);
    assert_eq!(sandbox.read("out/a"), b"new");
}
