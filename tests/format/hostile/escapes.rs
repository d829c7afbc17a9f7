//! Paths and links that try to reach beyond the target folder.
//!
//! The target is `site/out`. Every attempt aims at `site/outside`, within the scratch folder.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use crate::format::builder::{Builder, Catalog, Entry, Form, archive, changed};
use crate::format::reader::columns::REPLACES;
use crate::format::reader::entry::Kind;
use crate::support::tree;
use crate::support::{Run, SOURCES, Sandbox, Source};

const MAY_REPLACE: [u8; 7] = [1, 0, 0, 3, 0, 0, 0x04];
const OPTIONS: [&str; 3] = ["", "--overwrite", "--skip-existing"];

struct Site(Sandbox);

impl Site {
    fn new() -> Self {
        let sandbox = Sandbox::capped();
        sandbox.write("site/outside/victim", "untouched");
        for (path, mode) in [("site/outside/victim", 0o600), ("site/outside", 0o700)] {
            fs::set_permissions(sandbox.path(path), Permissions::from_mode(mode)).unwrap();
        }
        Site(sandbox)
    }

    fn absolute(&self, path: &str) -> String {
        self.0.path("site").join(path).to_str().unwrap().into()
    }

    /// Empties the target, but for symlinks to the outside and a file of the user's.
    fn reset(&self) {
        self.0.clear("site/out");
        self.0.write("site/out/old", "the user's");
        symlink("../outside", self.0.path("site/out/old-way")).unwrap();
        symlink("../outside/victim", self.0.path("site/out/old-link")).unwrap();
        symlink("../outside/new", self.0.path("site/out/old-dangling")).unwrap();
    }

    /// All that can be seen of everything but the target.
    fn surroundings(&self) -> Vec<String> {
        let mut all = tree::walk(&self.0.path("site"));
        all.retain(|(path, _)| !path.starts_with(self.0.path("site/out")));
        all.push((self.0.path("site"), self.0.path("site").metadata().unwrap()));
        let describe = |(path, it): (_, fs::Metadata)| {
            let times = (it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec());
            let facts = (it.mode(), it.uid(), it.gid(), it.nlink(), times, fs::read(&path).ok());
            format!("{path:?} {facts:?}")
        };
        all.into_iter().map(describe).collect()
    }

    #[track_caller]
    fn extract(&self, source: Source, bytes: &[u8], options: &str) -> Run {
        let before = self.surroundings();
        let run = self.0.on(source, bytes, &format!("extract -C site/out {options}"));
        assert_eq!(self.surroundings(), before, "{}\n{}", run.line, run.stderr);
        run
    }

    /// Extracts `entries` in every way: from one catalog or one each, from both sources, and with
    /// each option. An innocent file after them must come through.
    #[track_caller]
    fn attack(&self, entries: &[Entry], allowed_codes: &[i32]) {
        let entries = [entries, &[Entry::file("innocent", "restored")]].concat();
        let paths: Vec<_> = entries.iter().map(|it| it.path.escape_ascii().to_string()).collect();
        println!("{paths:?}");
        for (together, source) in
            [(entries.len(), Source::File), (1, Source::File), (1, Source::Pipe)]
        {
            let start = Builder::with_header(&MAY_REPLACE);
            let bytes = entries.chunks(together).fold(start, Builder::entries).finish();
            for options in OPTIONS {
                self.reset();
                let run = self.extract(source, &bytes, options);
                let allowed = run.code.is_some_and(|code| allowed_codes.contains(&code));
                assert!(allowed, "{} exits {:?}\n{}", run.line, run.code, run.stderr);
                assert_eq!(self.0.read("site/out/innocent"), b"restored");
            }
        }
    }
}

/// Gives an entry metadata that would show on whatever it was applied to.
fn marked(entry: Entry) -> Entry {
    entry.mode(0o777).time(1, 0).new_owner(1, 4321, "").attributes(&[(1, b"user.mark\0x")])
}

fn file(path: &str) -> Entry {
    Entry::file(path, "hostile").mode(0o777).time(1, 0)
}

/// An entry of each type at or beneath `folder`, which leads outside.
fn beneath(folder: &str) -> Vec<Entry> {
    let path = |name| format!("{folder}/{name}");
    vec![
        file(&path("victim")),
        file(&path("new")),
        file(&path("implied/new")),
        Entry::file(&path("empty"), ""),
        marked(Entry::folder(&path("folder"))),
        Entry::folder(&path(".")).mode(0o777),
        Entry::symlink(&path("symlink"), "victim"),
        Entry::of_kind(Kind::Fifo, &path("fifo")),
        file("source"),
        Entry::hard_link(&path("hard-link"), "source"),
    ]
}

#[test]
fn absolute_paths_and_parents_are_refused() {
    let site = Site::new();
    for folder in [&site.absolute("outside"), "../outside", "./../outside", "d/../../outside", ".."]
    {
        site.attack(&[&[Entry::folder("d")], &beneath(folder)[..]].concat(), &[3]);
    }
    for folder in ["..", "../", "d/../..", &site.absolute("outside")] {
        site.attack(&[Entry::folder("d"), marked(Entry::folder(folder))], &[3]);
    }
}

#[test]
fn stripping_components_uncovers_no_way_out() {
    let site = Site::new();
    for folder in ["top/../outside".into(), format!("top/{}", site.absolute("outside"))] {
        for source in SOURCES {
            site.reset();
            let run = site.extract(source, &archive(&beneath(&folder)), "--strip-components 1");
            assert!(matches!(run.code, Some(0 | 3)), "{}", run.stderr);
        }
    }
}

#[test]
fn paths_through_a_symlink_from_the_archive_are_refused() {
    let site = Site::new();
    for target in ["../outside", &site.absolute("outside")] {
        site.attack(&[&[Entry::symlink("way", target)], &beneath("way")[..]].concat(), &[0, 3]);
    }
    let chain = [Entry::symlink("here", "."), Entry::symlink("up", "here/..")];
    site.attack(&[&chain, &beneath("up/outside")[..]].concat(), &[0, 3]);
    let copied = [Entry::symlink("way", "../outside"), Entry::hard_link("copy", "way")];
    site.attack(&[&copied, &beneath("copy")[..]].concat(), &[0, 3]);

    for source in SOURCES {
        site.reset();
        let bytes = archive(&[Entry::symlink("way", "../outside"), file("way/new")]);
        site.extract(source, &bytes, "").exits(3).says("way");
    }
}

#[test]
fn paths_through_a_symlink_on_disk_are_refused() {
    let site = Site::new();
    site.attack(&beneath("old-way"), &[3]);
    site.attack(
        &[&[Entry::folder("old-way").mode(0o777)], &beneath("old-way")[..]].concat(),
        &[0, 3],
    );
}

#[test]
fn an_entry_named_like_a_symlink_on_disk_is_not_applied_to_its_target() {
    let site = Site::new();
    for make in [file, Entry::folder, |path: &str| Entry::of_kind(Kind::Fifo, path)] {
        for flag in [0, REPLACES] {
            let names = ["old-link", "old-dangling", "old-way/"];
            let mut entries = names.map(|name| make(name).mode(0o777).flag(flag));
            entries[0] = marked(entries[0].clone());
            site.attack(&entries, &[0, 3]);
        }
    }
}

#[test]
fn a_path_that_appears_twice_leads_nowhere() {
    let site = Site::new();
    let to_victim = || Entry::symlink("twice", "../outside/victim");
    let to_folder = || Entry::symlink("twice", "../outside");
    let folder = || marked(Entry::folder("twice"));
    for flag in [0, REPLACES] {
        site.attack(&[to_victim(), marked(file("twice")).flag(flag)], &[0, 3]);
        site.attack(&[to_folder(), folder().flag(flag), file("twice/victim")], &[0, 3]);
        // A folder's mode and time are set last, by when a symlink may have its name.
        site.attack(&[folder(), to_folder().flag(flag), file("twice/victim")], &[0, 3]);
        site.attack(&[folder(), Entry::folder("twice/victim"), to_folder().flag(flag)], &[0, 3]);
        // Likewise a hard link may be made after its target has become a symlink.
        let link = marked(Entry::hard_link("link", "twice"));
        site.attack(&[file("twice"), to_victim().flag(flag), link], &[0, 3]);
    }
}

#[test]
fn the_first_of_two_entries_is_kept_unless_the_second_replaces_it() {
    let sandbox = Sandbox::capped();
    for (flag, code, kept) in [(0, 3, "first"), (REPLACES, 0, "second")] {
        let entries = [Entry::file("twice", "first"), Entry::file("twice", "second").flag(flag)];
        for together in [1, 2] {
            // Decoding does not depend on the header's hint.
            for start in [Builder::with_header(&MAY_REPLACE), Builder::new()] {
                let bytes = entries.chunks(together).fold(start, Builder::entries).finish();
                for source in SOURCES {
                    println!("flag {flag}, {together} together, hints {}, {source:?}", bytes[31]);
                    sandbox.extract(source, &bytes, "").exits(code);
                    assert_eq!(sandbox.read("out/twice"), kept.as_bytes());
                }
            }
        }
    }
}

#[test]
fn the_flag_replaces_is_no_licence_to_overwrite() {
    let site = Site::new();
    let replacing = file("old").flag(REPLACES);
    for entries in [vec![replacing.clone()], vec![file("old"), replacing]] {
        for source in SOURCES {
            site.reset();
            let bytes = Builder::with_header(&MAY_REPLACE).entries(&entries).finish();
            site.extract(source, &bytes, "").exits(3).says("old");
            assert_eq!(site.0.read("site/out/old"), b"the user's");
        }
    }
}

#[test]
fn a_symlink_keeps_its_metadata_to_itself() {
    Site::new().attack(&[marked(Entry::symlink("link", "../outside/victim"))], &[0, 3]);
}

#[test]
fn hard_links_to_the_outside_are_refused() {
    let site = Site::new();
    let victim = site.absolute("outside/victim");
    for target in [&victim, "../outside/victim", "old-way/victim", "way/victim", "old-link"] {
        let way = Entry::symlink("way", "../outside");
        let link = marked(Entry::hard_link("link", target));
        site.attack(&[way.clone(), link.clone(), file("link").flag(REPLACES)], &[0, 3]);
        // Now the target is the path of an earlier entry, though one that was not restored.
        site.attack(&[way, file(target), link], &[0, 3]);
    }
}

#[test]
fn hard_links_to_files_that_were_already_there_are_refused() {
    let site = Site::new();
    let link = || Entry::hard_link("link", "old").mode(0o777);
    let cases =
        [(vec![link()], ""), (vec![link()], "--overwrite"), (vec![file("old"), link()], "")];
    for (entries, options) in cases {
        for source in SOURCES {
            site.reset();
            let before = site.0.path("site/out/old").metadata().unwrap();
            site.extract(source, &archive(&entries), options).exits(3);
            let after = site.0.path("site/out/old").metadata().unwrap();
            assert_eq!((after.nlink(), after.mode()), (1, before.mode()));
        }
    }
}

#[test]
fn overwriting_does_not_write_through_a_hard_link_on_disk() {
    let site = Site::new();
    let victim = site.0.path("site/outside/victim");
    for source in SOURCES {
        site.reset();
        fs::hard_link(&victim, site.0.path("site/out/shared")).unwrap();
        site.0.on(source, &archive(&[file("shared")]), "extract -C site/out --overwrite").exits(0);
        assert_eq!(site.0.read("site/out/shared"), b"hostile");
        assert_eq!(fs::read(&victim).unwrap(), b"untouched");
        assert_eq!(victim.metadata().unwrap().mode() & 0o777, 0o600);
    }
}

#[test]
fn large_and_damaged_files_are_confined_too() {
    let site = Site::new();
    let more = Form::More { start: 0, gap: 0, expected_size: 14 };
    let last =
        Form::Last { start: 7, gap: 0, packed_size: 16, crc: crc32fast::hash(b"hostilehostile") };
    let trap = [Entry::symlink("a.damaged", "../outside/victim")];
    for path in ["../outside/victim", &site.absolute("outside/new"), "old-way/new", "old-link", "a"]
    {
        let first = Builder::new().entries(&trap).catalog(&Catalog::piece(more, file(path)));
        let sound = Catalog::piece(last, file(path));
        let damaged = changed(sound.clone(), |piece| piece.crcs[0] ^= 1);
        for (second, codes) in [(sound, [0, 3]), (damaged, [3, 4])] {
            let bytes = first.clone().catalog(&second).finish();
            for (source, options) in
                SOURCES.into_iter().flat_map(|it| [(it, ""), (it, "--overwrite")])
            {
                site.reset();
                let run = site.extract(source, &bytes, &format!("--keep-damaged {options}"));
                assert!(codes.map(Some).contains(&run.code), "{path}: {}", run.stderr);
            }
        }
    }
}
