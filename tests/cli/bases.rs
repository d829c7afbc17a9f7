//! Finding bases, and doing without them.

use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};

use crate::support::{Sandbox, noise, objects};

/// `sun.hfa` has `t/{one,two}`, `mon.hfa` adds `t/three`, and `tue.hfa` adds `t/four`.
fn chain(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, name) in ["t/one", "t/two", "three", "four"].into_iter().enumerate() {
        sandbox.write(name, noise(seed as u64, 20_000));
    }
    sandbox.ok(&format!(
        "hfa pack t -o sun.hfa --method store {options}
         mv three t; hfa pack t -o mon.hfa --base sun.hfa
         mv four t; hfa pack t -o tue.hfa --base mon.hfa --label 'Tuesday night' --manifest tue.m"
    ));
    sandbox
}

fn info(sandbox: &Sandbox, archive: &str) -> Value {
    objects(&sandbox.ok(&format!("hfa info --json {archive}"))).remove(0)
}

/// Spoils two bytes in the middle of `t/two` in `sun.hfa`.
fn spoil_base(sandbox: &Sandbox) {
    let (mut bytes, sought) = (sandbox.read("sun.hfa"), &sandbox.read("t/two")[9000..9032]);
    let at = bytes.windows(sought.len()).position(|it| it == sought).unwrap();
    bytes[at..at + 2].iter_mut().for_each(|byte| *byte ^= 0xff);
    sandbox.write("sun.hfa", bytes);
}

#[test]
fn list_and_info_need_no_base_and_name_each() {
    for options in ["", "--dedup"] {
        let sandbox = chain(options);
        let bases = ["sun.hfa", "mon.hfa"]
            .map(|name| json!({"id": info(&sandbox, name)["id"], "name": name}));
        sandbox.ok("rm sun.hfa mon.hfa");
        assert_eq!(sandbox.words("hfa list tue.hfa"), "t t/four t/one t/three t/two");
        let tuesday = info(&sandbox, "tue.hfa");
        assert_eq!(tuesday["bases"], json!(bases));
        assert_eq!(
            (&tuesday["label"], &tuesday["new_size"]),
            (&json!("Tuesday night"), &json!(20_000))
        );
        assert!(
            tuesday["created"].is_i64()
                && tuesday["host"].is_string()
                && tuesday["complete"] == true
        );
        assert_eq!(info(&sandbox, "- < <(cat tue.hfa)"), tuesday);
    }
}

#[test]
fn a_reproducible_archive_says_neither_when_nor_where() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("hfa pack t -f --dedup --reproducible; echo more >> t/a; hfa pack t -o u.hfa --dedup --reproducible");
    let (one, other) = (info(&sandbox, "t.hfa"), info(&sandbox, "u.hfa"));
    assert!(one["created"].is_null() && one["host"].is_null() && one["id"] != other["id"]);
    sandbox.run("hfa pack t -f --label x").exits(2).says("format 2");
}

#[test]
fn a_base_is_found_by_name_or_id_beside_the_archive_or_in_a_folder() {
    for options in ["", "--dedup"] {
        chain(options).ok("mv mon.hfa renamed; mkfifo fifo; hfa diff tue.hfa
            mkdir far links; mv sun.hfa far/other; cp tue.hfa sun.hfa; hfa diff tue.hfa --bases far
            cat tue.hfa | hfa diff - --bases nowhere --bases far
            mv far/other sun.hfa; ln -s ../tue.hfa links/latest; hfa diff links/latest");
    }
}

#[test]
fn a_missing_or_swapped_base_is_named_before_anything_is_written() {
    for (change, why) in [
        ("rm sun.hfa", "is missing"),
        ("hfa pack -q t/one -f -o sun.hfa --dedup", "another file under that name"),
    ] {
        let sandbox = chain("--dedup");
        sandbox.ok(change);
        for command in [
            "extract tue.hfa -C out",
            "extract - -C out < <(cat tue.hfa)",
            "cat tue.hfa t/four",
            "verify tue.hfa",
            "export tue.hfa -o out",
            "repack tue.hfa -o out",
            "pack t --base tue.hfa -o out",
        ] {
            sandbox.run(&format!("hfa {command}")).exits(2).says("sun.hfa").says(why).prints("");
            assert!(!sandbox.path("out").exists(), "{command}");
        }
        sandbox.run("hfa verify tue.hfa --without-bases").exits(0).silently();
        sandbox
            .run("hfa extract tue.hfa --without-bases -C own")
            .exits(3)
            .says("t/one")
            .says("t/three");
        sandbox.run("hfa extract tue.hfa --skip-missing-bases -C most").exits(3).says("t/two");
        sandbox.run("hfa verify tue.hfa --skip-missing-bases").exits(3).says("t/two");
        assert_eq!([sandbox.names("own/t"), sandbox.names("most/t")], ["four", "four three"]);
    }
}

#[test]
fn a_damaged_base_is_named_with_every_file_that_it_costs() {
    for options in ["", "--dedup"] {
        let sandbox = chain(options);
        sandbox.ok("cp t/two t/twin; hfa pack t -o wed.hfa --base tue.hfa");
        spoil_base(&sandbox);
        sandbox
            .run("hfa extract wed.hfa -C out")
            .exits(4)
            .says("sun.hfa")
            .says("t/two:")
            .says("t/twin:");
        assert_eq!(sandbox.names("out/t"), "four one three");
        sandbox.ok("hfa repair wed.hfa -o copy.hfa; cmp wed.hfa copy.hfa");
        // The next night does not build on the damage.
        sandbox
            .run("hfa pack t -o thu.hfa --base wed.hfa")
            .exits(0)
            .says("sun.hfa")
            .says("draws only on");
        sandbox.ok("hfa diff thu.hfa");
    }
}

#[test]
fn a_base_is_mended_from_its_parity_and_read_without_its_end() {
    for options in ["", "--dedup"] {
        let sandbox = chain(&format!("{options} --parity 10%"));
        spoil_base(&sandbox);
        sandbox.run("hfa extract tue.hfa -C out").exits(4).says("sun.hfa").says("parity");
        sandbox.assert_same_tree("t", "out/t");
        sandbox.run("hfa verify tue.hfa").exits(4).says("bases too");
        assert!(!sandbox.run("hfa verify sun.hfa").exits(4).stderr.contains("each base"));
        sandbox.run("hfa pack t -o wed.hfa --base tue.hfa --verify").exits(0).says("parity");
        sandbox.ok("hfa repair -q sun.hfa -o mended; mv mended sun.hfa; hfa diff tue.hfa");
        sandbox.run("truncate -s -70 mon.hfa tue.hfa; hfa extract tue.hfa -C cut").exits(4);
    }
    let sandbox = chain("--dedup");
    sandbox.ok("truncate -s -200 sun.hfa; hfa diff tue.hfa; hfa repair -q sun.hfa -o mended || true; mv mended sun.hfa; hfa diff tue.hfa");
}

#[test]
fn repair_keeps_what_later_archives_need() {
    let sandbox = Sandbox::new();
    for (seed, name) in ["t/one", "t/two", "t/x/large", "t/y"].into_iter().enumerate() {
        sandbox.write(name, noise(seed as u64, if seed < 2 { 20_000 } else { 2_000_000 }));
    }
    sandbox.ok("cp t/one t/z; cp t/two t/zz; hfa pack t -o sun.hfa --dedup --method store; hfa pack t -o mon.hfa --base sun.hfa");
    spoil_base(&sandbox);
    sandbox.run("hfa repair sun.hfa -o mended").exits(3).says("t/two").says("t/zz");
    sandbox.run("mv mended sun.hfa; hfa extract sun.hfa -C out; cmp t/z out/t/z").exits(0);
    assert_eq!(info(&sandbox, "sun.hfa")["complete"], false);
    sandbox.ok("hfa cat mon.hfa t/y | cmp - t/y");
    sandbox.run("hfa cat mon.hfa t/two").exits(4).prints("");
}

#[test]
fn no_base_is_written_over() {
    let sandbox = chain("");
    sandbox.ok("cksum *.hfa tue.m > sums; ln -s sun.hfa link");
    for target in ["sun.hfa", "./mon.hfa", "link"] {
        for command in
            ["pack t --base tue.hfa", "pack t --base tue.m", "repack tue.hfa", "repair tue.hfa"]
        {
            sandbox.run(&format!("hfa {command} -f -o {target}")).exits(2).says("is a base");
        }
    }
    sandbox.run("hfa pack t --base tue.m -f -o tue.hfa").exits(2).says("is a base");
    sandbox.run("hfa pack t -f -o new.hfa --manifest sun.hfa").exits(2).says("not a manifest");
    sandbox.run("hfa pack t -f -o new.hfa --manifest ./new.hfa").exits(2).says("of its own");
    sandbox.ok("cksum *.hfa tue.m | cmp - sums");
}

#[test]
fn a_manifest_is_private_has_no_content_and_comes_only_with_its_archive() {
    let sandbox = chain("");
    assert_eq!(sandbox.stat("tue.m").mode() & 0o777, 0o600);
    assert!(sandbox.stat("tue.m").len() < 4000);
    for command in ["list tue.m", "extract tue.m -C out", "verify tue.m"] {
        sandbox.run(&format!("hfa {command}")).exits(2).says("is a manifest");
    }
    sandbox.ok("cp tue.m before");
    sandbox.run("hfa pack t --base tue.m --manifest tue.m -o /dev/full").exits(2);
    sandbox.run("hfa pack t missing --manifest new.m -o new.hfa").exits(2);
    sandbox.ok("hfa pack -n t --manifest new.m > /dev/null; cmp tue.m before; test ! -e new.m");
    sandbox
        .run("truncate -s -60 before; hfa pack t --base before -o new.hfa")
        .exits(4)
        .says("before");
    sandbox.ok("mkdir away; mv *.hfa away; hfa pack t --base tue.m -o - > wed.hfa; hfa diff wed.hfa --bases away");
}

#[test]
fn repack_needs_no_base_and_takes_new_options() {
    let sandbox = chain("--dedup");
    sandbox.ok("chmod 700 t; ln t/one t/zlink; truncate -s 64M t/sparse; hfa pack t -o wed.hfa --base tue.hfa --label kept
                hfa repack wed.hfa -o plain.hfa --parity 5% -l 5; cat wed.hfa | hfa repack - -o dedup.hfa --dedup
                hfa repack wed.hfa t/zlink -o part.hfa; rm sun.hfa mon.hfa tue.hfa
                hfa extract plain.hfa -C out; hfa diff dedup.hfa --against plain.hfa; hfa extract part.hfa -C part");
    sandbox.assert_same_tree("t", "out/t");
    let (plain, dedup) = (info(&sandbox, "plain.hfa"), info(&sandbox, "dedup.hfa"));
    assert_eq!(
        [&plain["version"], &plain["level"], &plain["parity_percent"]],
        [&json!(1), &json!(5), &json!(5.0)]
    );
    assert_eq!(
        [&dedup["bases"], &dedup["label"], &dedup["complete"]],
        [&json!([]), &json!("kept"), &json!(true)]
    );
    assert_eq!(
        (sandbox.read("part/t/zlink"), sandbox.stat("part/t").mode() & 0o777),
        (sandbox.read("t/one"), 0o700)
    );
    sandbox.run("hfa repack plain.hfa t/typo -o typo.hfa").exits(2);
    assert!(!sandbox.path("typo.hfa").exists());
}

#[test]
fn the_repack_of_a_damaged_chain_records_what_it_lacks() {
    let sandbox = chain("--dedup");
    spoil_base(&sandbox);
    sandbox.run("hfa repack tue.hfa -o copy.hfa").exits(4).says("t/two");
    sandbox.run("hfa verify copy.hfa").exits(0).says("t/two");
    assert_eq!(info(&sandbox, "copy.hfa")["complete"], false);
}

#[test]
fn diff_against_says_what_changed_overnight() {
    let sandbox = chain("");
    sandbox
        .ok("rm t/one; echo more >> t/two; chmod 600 t/three; ln -s four t/link; touch -d @1 t/two
                hfa pack t -o wed.hfa --base tue.hfa");
    let changes = "new: t/link\nmissing: t/one\nmode: t/three\ncontent, mtime: t/two\n";
    sandbox.run("hfa diff wed.hfa --against tue.hfa").exits(1).prints(changes);
    sandbox
        .run("cat wed.hfa | hfa diff - t/one t/four --against tue.hfa")
        .exits(1)
        .prints("missing: t/one\n");
    sandbox.run("hfa diff wed.hfa t/none --against tue.hfa").exits(2).says("t/none");
    sandbox.run("rm sun.hfa mon.hfa; hfa diff wed.hfa --against tue.hfa").exits(1).prints(changes);
}
