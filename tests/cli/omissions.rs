//! An archive says what was left out of it.

use serde_json::json;

use crate::support::{Sandbox, objects};

#[test]
fn info_and_verify_name_what_the_pack_could_not_read() {
    let sandbox = Sandbox::unprivileged();
    sandbox.ok(
        "mkdir t; echo 1 > t/fine; hfa pack t -o whole.hfa; echo 2 > t/secret; chmod 0 t/secret",
    );
    sandbox.run("hfa pack t").exits(3);
    for read in ["hfa @ t.hfa", "cat t.hfa | hfa @ -"] {
        let run = |command: &str| sandbox.run(&read.replace('@', command)).exits(0);
        let info = &objects(&run("info --json").text())[0];
        assert_eq!((&info["complete"], &info["omitted"]), (&json!(false), &json!(1)));
        assert_eq!(info["omissions"][0]["path"], "t/secret");
        assert!(run("info").text().contains("unreadable t/secret"));
        run("verify").says("t/secret").says("Permission denied");
        assert_eq!(objects(&run("verify --json").text()).pop().unwrap()["complete"], false);
    }
    assert_eq!(objects(&sandbox.ok("hfa info --json whole.hfa"))[0]["complete"], true);
    sandbox.run("hfa verify whole.hfa").exits(0).silently();
}

#[test]
fn a_socket_is_listed_but_leaves_the_archive_complete() {
    let sandbox = Sandbox::with_archive();
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("t/socket")).unwrap();
    let info = &objects(&sandbox.ok("hfa pack -f t; hfa info --json t.hfa"))[0];
    assert_eq!(
        (&info["complete"], &info["omissions"][0]["reason"]),
        (&json!(true), &json!("skipped"))
    );
    sandbox.run("hfa verify t.hfa").exits(0).silently();
}
