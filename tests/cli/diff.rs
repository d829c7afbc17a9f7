//! `hfa diff`.

use serde_json::json;

use crate::support::{MIB, Sandbox, is_root, objects, prose, set_xattr};

#[test]
fn each_kind_of_change_is_reported_with_exit_1() {
    let keeping_time = |change: &str| format!("touch -r t/a time; {change}; touch -r time t/a");
    let mut cases = vec![
        (keeping_time("echo alphA > t/a"), "content: t/a\n"),
        (keeping_time("echo >> t/a"), "content: t/a\n"),
        (keeping_time("truncate -s 2 t/a"), "content: t/a\n"),
        ("touch -d 2001-01-01 t/a; chmod 600 t/a".into(), "mode, mtime: t/a\n"),
        ("chmod 700 t/void".into(), "mode: t/void\n"),
        ("rm -r t/sub".into(), "missing: t/sub\nmissing: t/sub/b\nmissing: t/sub/c.log\n"),
        ("mkdir t/void/d; touch t/void/d/x beside".into(), "new: t/void/d\nnew: t/void/d/x\n"),
        ("rm t/a; mkfifo t/a".into(), "type: t/a\n"),
    ];
    cases.extend(is_root().then(|| ("chown 1234 t/a".into(), "owner: t/a\n")));
    for (change, expected) in cases {
        let sandbox = Sandbox::with_archive();
        assert_eq!(sandbox.ok("hfa diff t.hfa"), "");
        sandbox.run(&format!("{change}; hfa diff t.hfa")).exits(1).prints(expected).silently();
        sandbox.run("cat t.hfa | hfa diff -").exits(1).prints(expected);
    }
}

#[test]
fn links_and_attributes_are_compared() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln t/a t/hard; ln -s a t/soft; touch -h -r t/a t/soft; hfa pack t -f
                rm t/hard; cp -p t/a t/hard; ln -sf b t/soft; touch -h -r t/a t/soft");
    set_xattr(&sandbox.path("t/sub/b"), "user.new", b"1");
    let expected = [("t/hard", "target"), ("t/soft", "target"), ("t/sub/b", "xattrs")]
        .map(|(path, how)| json!({"path": path, "differences": [how]}));
    assert_eq!(objects(&sandbox.run("hfa diff t.hfa --json").exits(1).text()), expected);
}

#[test]
fn a_hard_link_compared_alone_shows_a_change_of_content() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ln t/a t/sub/link; touch -d 2001-01-01 t/a; hfa pack t -f; hfa diff t.hfa t/sub");
    let script = "echo other > t/a; touch -d 2001-01-01 t/a; hfa diff t.hfa t/sub";
    sandbox.run(script).exits(1).prints("content: t/sub/link\n");
}

#[test]
fn one_byte_is_found_deep_in_a_large_file_and_in_a_hole() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", prose(1, 3 * MIB));
    sandbox.ok("truncate -s 1G t/sparse; touch -d 2001-01-01 t/*; hfa pack t --method huffman
                for file in t/*; do printf ! | dd of=$file bs=1 seek=3000000 conv=notrunc status=none; done
                touch -d 2001-01-01 t/*");
    sandbox.run("hfa diff t.hfa").exits(1).prints("content: t/large\ncontent: t/sparse\n");
}

#[test]
fn paths_and_excludes_narrow_the_comparison() {
    let sandbox = Sandbox::with_archive();
    sandbox.ok("echo > t/a; touch t/sub/new.log; hfa diff t.hfa t/void; rm t/sub/c.log");
    sandbox.ok("hfa diff t.hfa t/sub --exclude '*.log'; cd t; hfa diff ../t.hfa -C .. t/sub/b");
    sandbox
        .run("hfa diff t.hfa t/sub")
        .exits(1)
        .prints("missing: t/sub/c.log\nnew: t/sub/new.log\n");
    sandbox.run("hfa diff t.hfa -C gone").exits(2).says("gone: ");
    sandbox.run("hfa diff t.hfa -C t/void").exits(1).says("-C /");
}

#[test]
fn a_folder_packed_as_a_dot_has_new_files_at_its_top() {
    let sandbox = Sandbox::with_archive();
    sandbox.run("cd t; hfa pack .; touch new; hfa diff t.hfa").exits(1).prints("new: new\n");
}

#[test]
fn an_unreadable_file_is_no_mere_difference() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok("mkdir t; echo x > t/a; hfa pack t; chmod 0 t/a; touch t/new");
    sandbox.run("hfa diff t.hfa").exits(3).says("t/a: cannot read").prints("new: t/new\n");
}
