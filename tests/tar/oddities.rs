//! Tars from old, foreign and careless writers, which GNU tar or bsdtar still read.

use hfa::{Archive, Entry, EntryKind, Import, Notice, Selection, Severity, WriteOptions};

use super::trees;
use crate::support::tools::have;
use crate::tar::builder::*;

/// What came of an import.
struct Imported {
    tar: Vec<u8>,
    archive: Vec<u8>,
    notices: Vec<Notice>,
    entries: Vec<Entry>,
}

fn try_import(tar: Vec<u8>) -> hfa::Result<Imported> {
    let (mut archive, mut notices, mut entries) = (Vec::new(), Vec::new(), Vec::new());
    let import = Import::new().options(WriteOptions::new().threads(1));
    let _in_the_notices =
        import.write_to(std::io::Cursor::new(tar.clone()), &mut archive, &mut notices)?;
    let mut opened = Archive::from_source(archive.clone()).unwrap();
    assert!(opened.verify(&mut ()).unwrap().is_ok());
    let keep = |entry: &Entry| {
        entries.push(entry.clone());
        Ok(())
    };
    assert!(opened.list(&Selection::new(), &mut (), keep).unwrap().is_ok());
    Ok(Imported { tar, archive, notices, entries })
}

/// Of these members, a last one `z` that shows that the reader kept its place, and a proper end.
#[track_caller]
fn import(members: &[Vec<u8>]) -> Imported {
    let mut it = try_import([&members.concat()[..], &file("z", "last"), &END].concat()).unwrap();
    assert_eq!((it.entries.pop().unwrap().path(), &*it.content("z")), (&b"z"[..], "last"));
    it
}

impl Imported {
    fn content(&self, name: &str) -> String {
        let mut archive = Archive::from_source(self.archive.clone()).unwrap();
        std::io::read_to_string(archive.read_file(name).unwrap()).unwrap()
    }

    /// Files are `NAME=CONTENT`, folders `NAME/`, and links `NAME>TARGET`.
    #[track_caller]
    fn holds(self, expected: &str) -> Self {
        let show = |entry: &Entry| {
            let name = hfa::escape(entry.path()).to_string();
            match (entry.kind(), entry.link_target()) {
                (EntryKind::File, _) => format!("{name}={}", self.content(&name)),
                (EntryKind::Dir, _) => format!("{name}/"),
                (_, Some(target)) => format!("{name}>{}", hfa::escape(target)),
                _ => name,
            }
        };
        assert_eq!(self.entries.iter().map(show).collect::<Vec<_>>().join(" "), expected);
        self
    }

    #[track_caller]
    fn silently(self) -> Self {
        assert!(self.notices.is_empty(), "{:?}", self.notices);
        self
    }

    #[track_caller]
    fn reports(self, severity: Severity, text: &str) -> Self {
        let [notice] = &self.notices[..] else { panic!("{:?}", self.notices) };
        assert!(notice.severity() == severity, "{notice:?}");
        assert!(notice.error().to_string().contains(text), "{}", notice.error());
        self
    }

    #[track_caller]
    fn warns(self, text: &str) -> Self {
        self.reports(Severity::Note, text)
    }

    /// Expects each of these programs to restore the same names, types and content as hfa.
    #[track_caller]
    fn like(self, programs: &[&str]) -> Self {
        for program in programs.iter().filter(|program| have(&[program, "diff"])) {
            let sandbox = trees::sandbox();
            sandbox.write("a.tar", &self.tar);
            sandbox.write("a.hfa", &self.archive);
            sandbox
                .run(&format!(
                    "mkdir theirs; {program} -xf a.tar -C theirs; hfa extract a.hfa -C ours
                 diff -r --no-dereference theirs ours >&2"
                ))
                .exits(0);
        }
        self
    }

    #[track_caller]
    fn like_both(self) -> Self {
        self.like(&["tar", "bsdtar"])
    }

    fn first(&self) -> &Entry {
        &self.entries[0]
    }
}

fn ending(parts: &[&[u8]]) -> Imported {
    try_import([&file("a", "1")[..], &parts.concat()].concat()).unwrap().holds("a=1")
}

#[test]
fn a_tar_that_may_have_been_cut_between_members_is_imported_as_incomplete() {
    ending(&[]).reports(Severity::Incomplete, "may have been cut").like_both();
    ending(&[&[0; 100]]).reports(Severity::Incomplete, "may have been cut");
}

#[test]
fn one_closing_block_padding_and_junk_cost_nothing() {
    let blank = &END[..BLOCK];
    ending(&[&END, &[0; 777]]).silently().like_both();
    ending(&[blank]).warns("only one").like_both();
    ending(&[blank, &[0; 100]]).warns("only one");
    ending(&[blank, &[b'x'; BLOCK]]).warns("other data").like_both();
    ending(&[&END, b"a signature"]).warns("other data").like_both();
    ending(&[&END, &[b'x'; 3 * BLOCK], &END]).warns("other data").like_both();
}

#[test]
fn a_wiped_header_does_not_pass_for_the_end() {
    let (blank, data) = (&END[..BLOCK], padded("data"));
    ending(&[blank, &file("b", "2"), &END]).reports(Severity::Incomplete, "more members");
    ending(&[blank, &data, &END]).reports(Severity::Incomplete, "may belong to a member");
    let image = try_import([&END[..], &data].concat()).unwrap();
    image.holds("").reports(Severity::Incomplete, "may belong to a member");
}

#[test]
fn a_tar_that_ends_inside_a_member_is_refused() {
    let (first, second) = (file("a", "1"), [pax(&["path=b"]), file("b", "2")].concat());
    for len in [100, BLOCK, 2 * BLOCK, 3 * BLOCK] {
        let error = try_import([&first, &second[..len]].concat()).err().unwrap();
        assert!(error.to_string().contains("cut short"), "{error}");
    }
}

#[test]
fn a_size_on_what_has_no_data_skips_nothing() {
    for magic in [&V7[..], GNU.as_bytes(), b"ustar\x0000"] {
        let sized = |flag, name| header(flag, name, 600).set(MAGIC, magic).set(LINK, "a").with("");
        let members = [file("a", "1"), sized('\0', "b/"), sized('0', "c/"), sized('5', "d")];
        import(&members).holds("a=1 b/ c/ d/").silently().like_both();
        let members = [file("a", "1"), sized('1', "b"), sized('2', "c"), sized('6', "d")];
        import(&members).holds("a=1 b>a c>a d").silently();
        let last = try_import([&file("a", "1")[..], &sized('1', "b"), &END].concat()).unwrap();
        last.holds("a=1 b>a").silently();
    }
    for (member, expected) in [(file("a/", "data"), "a/"), (member('6', "a", "data"), "a")] {
        import(&[member]).holds(expected).reports(Severity::Incomplete, "4 bytes");
    }
}

#[test]
fn a_hard_link_may_have_data() {
    let link = |name, data: &str| header('1', name, data.len()).set(LINK, "a").with(data);
    let large = "0123456789".repeat(1 << 20);
    for data in ["same", &large] {
        let members = [file("a", data), pax(&["mtime=1"]), link("b", data), link("c", data)];
        let it = import(&members).silently().like(&["bsdtar"]);
        assert!(it.entries[1..].iter().map(Entry::link_target).eq([Some(&b"a"[..]); 2]));
    }
    let recorded = [file("a", "1"), pax(&["size=1"]), header('1', "b", 0).set(LINK, "a").with("1")];
    import(&recorded).holds("a=1 b>a").silently();

    let newer = import(&[file("a", ""), pax(&["mtime=1"]), link("b", "new")]);
    assert_eq!(newer.holds("b=new a>b").warns("replaces").like(&["bsdtar"]).content("a"), "new");
    import(&[link("b", "alone")]).holds("b=alone").silently();
    import(&[file("a", "old"), link("a", "new")]).holds("a=new").silently();
    import(&[file("a", "kept"), link("a", "")]).holds("a=kept").silently();
}

#[test]
fn numbers_and_checksums_are_read_as_old_writers_spell_them() {
    let base_256 = b"\x80\0\0\0\0\0\0\0\0\0\0\x02";
    for size in
        [b"          2 ", b"000000000002", b"2\0junk\0\0\0\0\0\0", b"2 junk      ", base_256]
    {
        let members = [file("a", "1"), header('0', "b", 0).set(SIZE, size).with("12")];
        import(&members).holds("a=1 b=12").like_both();
    }
    let blank = header('0', "a", 0).set(MODE, " 100644 ").set(UID, [b' '; 8]).set(SIZE, [0; 12]);
    assert_eq!(import(&[blank.with("")]).holds("a=").silently().first().mode(), 0o644);
    let signed = header('0', "é", 0).summed_as(|byte| (byte as i8).into());
    import(&[signed]).holds("é=").silently().like(&["tar"]);
}

#[test]
fn an_owner_that_cannot_be_read_is_never_root() {
    let uid = |it: Imported| it.first().owner().unwrap().uid();
    for field in [b"nonsense", &[0xff; 8]] {
        assert_eq!(
            uid(import(&[header('0', "a", 0).set(UID, field).with("")]).warns("uid")),
            65534
        );
    }
    for record in ["uid=-2", "uid=4294967296", "uid=x"] {
        let with_seven = header('0', "a", 0).set(UID, "0000007").with("");
        assert_eq!(uid(import(&[pax(&[record]), with_seven]).warns("bad value")), 7);
        assert_eq!(uid(import(&[pax(&[record]), file("a", "")])), 65534);
    }
    let old = import(&[header('0', "a", 0).set(MAGIC, V7).set(USER, "junk").with("")]);
    assert_eq!(old.first().owner().unwrap().user(), None);
    let long = format!("uname={}", "u".repeat(2000));
    import(&[pax(&[&long]), file("a", "1")]).holds("a=1").warns("too long");
}

#[test]
fn a_bad_record_costs_only_its_value() {
    for (record, seconds) in [("mtime=12x4.5", 12), ("mtime=soon", 1000)] {
        let it = import(&[pax(&[record]), file("a", "1")]).holds("a=1").warns("bad value");
        assert_eq!(it.first().mtime().seconds(), seconds);
    }
    import(&[pax(&["path=b\0c"]), file("a", "1")]).holds("b=1").warns("zero byte").like_both();
    let attribute = import(&[pax(&["LIBARCHIVE.xattr.user.a=!"]), file("a", "1")]);
    attribute.holds("a=1").reports(Severity::Incomplete, "attribute");
    import(&[pax(&["atime=never", "VENDOR.thing=1", "uid="]), file("a", "1")]).silently();
}

#[test]
fn of_repeated_or_empty_extensions_the_last_counts() {
    let (a, long) = (|| file("a", "1"), |flag, text| member(flag, "@LongLink", text));
    import(&[pax(&["path=b", "path=c"]), a()]).holds("c=1").like_both();
    import(&[pax(&["path=b"]), pax(&["mtime=1"]), a()]).holds("a=1").like(&["tar"]);
    import(&[pax(&[]), a(), records('g', &[])]).holds("a=1").like(&["tar"]);
    import(&[records('X', &["path=b"]), a()]).holds("b=1").like_both();
    import(&[long('L', "b\0"), long('L', "c\0junk"), a()]).holds("c=1").like(&["tar"]);
    import(&[long('K', "far"), long('L', "near"), member('2', "a", "")]).holds("near>far");
}

#[test]
fn rare_types_are_read_for_what_they_are() {
    let gnu = |flag, name, data: &str| header(flag, name, data.len()).set(MAGIC, GNU).with(data);
    import(&[gnu('V', "label", "no records"), gnu('D', "d", "Ya\0\0")]).holds("d/").silently();
    import(&[member('7', "a", "1"), member('S', "b", "2")]).holds("a=1 b=2").silently().like_both();
    import(&[member('Q', "a", "1")]).holds("a=1").warns("unknown type 'Q'").like_both();
    import(&[member('A', "a", "no ACL")]).holds("a=no ACL").warns("unknown type 'A'");
    import(&[file("._a", "fork"), file("a", "1")]).holds("._a=fork a=1").like(&["tar"]);
    import(&[gnu('M', "a", "rest")]).holds("").reports(Severity::Incomplete, "earlier volume");
    let later = import(&[records('g', &["GNU.volume.filename=a"]), file("part", "rest")]);
    later.holds("").reports(Severity::Incomplete, "a: left out");
}

#[test]
fn a_solaris_acl_is_the_same_as_a_pax_one() {
    let rules = "user::rwx,user:root:r--:4444,group::r-x,mask:r-x,other:r-x";
    let text = format!("1000012\0{rules},default{}\0", rules.replace(',', ",default"));
    let solaris = import(&[member('A', "d/", &text), member('5', "d/", "")]).holds("d/").silently();
    // A name that is known outranks its number.
    let by_number = rules.replace("root:r--:4444", "0:r--");
    let lines = ["access", "default"].map(|sort| format!("SCHILY.acl.{sort}={by_number}"));
    let plain = import(&[pax(&[&lines[0], &lines[1]]), member('5', "d/", "")]);
    assert!(solaris.first().xattrs().count() == 2 && solaris.entries == plain.entries);
    let nfs4 = import(&[member('A', "a", "3000001\0owner@:r:-:allow"), file("a", "1")]);
    nfs4.holds("a=1").reports(Severity::Incomplete, "NFSv4");
}

#[test]
fn stars_sparse_files_are_read_wherever_their_map_is() {
    for (count, in_header, prefix) in [(1, 0, ""), (30, 0, "d"), (3, 3, ""), (30, 4, "")] {
        let pairs: Vec<_> =
            (0..count).flat_map(|region| [(2 * region + 1) * BLOCK, BLOCK]).collect();
        let (first, rest) = pairs.split_at(2 * in_header);
        let mut blocks: Vec<_> = rest.chunks(42).map(|pairs| padded(numbers(pairs))).collect();
        blocks.iter_mut().rev().skip(1).for_each(|block| block[504] = b'1');
        let head = header('S', "a", count * BLOCK).set(PREFIX, prefix);
        let head = head.set(355, if rest.is_empty() { "" } else { "1" }).set(356, numbers(first));
        let head = head.set(452, numbers(&[2 * count * BLOCK])).set(476, numbers(&[1, 1]));
        let tar = [head.set(508, "tar").with(blocks.concat()), vec![b'x'; count * BLOCK]];
        let it = import(&tar).silently().like(&["tar"]);
        let expected = ("\0".repeat(BLOCK) + &"x".repeat(BLOCK)).repeat(count);
        assert!(it.content(&format!("{prefix}/a")) == expected);
    }
}

#[test]
fn sparse_maps_may_have_comments_empty_regions_and_no_data() {
    let form_1 = pax(&["GNU.sparse.major=1", "GNU.sparse.name=a", "GNU.sparse.realsize=4"]);
    let map = String::from_utf8(padded("#a comment that is longer than any number\n1\n1\n2\n"));
    import(&[form_1, file("b", &(map.unwrap() + "xy"))]).holds("a=\0xy\0");
    let listed = |map| pax(&["GNU.sparse.size=3", map]);
    import(&[listed("GNU.sparse.map=1,1,0,0"), file("a", "x")]).holds("a=\0x\0");
    import(&[listed("GNU.sparse.map=1,1"), file("a", "x\0\0")]).holds("a=\0x\0");
    import(&[listed("GNU.sparse.numblocks=0"), file("a", "")]).holds("a=\0\0\0");
}

/// What the fuzz target `tar` does at length.
#[test]
fn a_mutated_tar_is_refused_or_gives_a_sound_archive() {
    let link = header('1', "b", 3).set(LINK, "a").with("new");
    let star = header('S', "s", 1).set(452, numbers(&[9, 0, 1, 1])).with(numbers(&[4, 1]));
    let acl = member('A', "a", "1000003\0user::rwx,group::r-x,other:r-x");
    let members = [acl, file("a", "1"), pax(&["size=3", "mtime=1"]), link, star, padded("x")];
    let seed = [&members.concat()[..], &member('L', "", "d/"), &file("d", ""), &END].concat();
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(9), 0);
    for _ in 0..600 {
        let mut tar = seed[..seed.len() - random.usize(..3) * BLOCK].to_vec();
        for _ in 0..random.usize(1..4) {
            let block = random.choice(tar.as_chunks_mut::<BLOCK>().0).unwrap();
            let places = [random.usize(..40), random.usize(132..158), random.usize(..BLOCK)];
            block[random.choice(places).unwrap()] =
                *random.choice(b"01259 /\0\xffADLMSVxg").unwrap();
            if block[MAGIC] == b'u' {
                let sealed = header('0', "", 0).set(0, &block).with("");
                block.copy_from_slice(&sealed);
            }
        }
        accepted += usize::from(try_import(tar).is_ok());
    }
    assert!((50..550).contains(&accepted), "{accepted}");
}
