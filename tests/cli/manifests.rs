//! A manifest is a claim about files that it cannot see, so a pack holds it against them.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use crate::support::tools::{need, need_root};
use crate::support::{NOBODY, Sandbox, let_files_settle, noise, objects};

/// `disk/sun.hfa` has `t/one`, `disk/mon.hfa` adds `t/two`, and `state` is the latter's manifest.
fn nights(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/one", noise(1, 60_000));
    sandbox.write("two", noise(2, 50_000));
    let keys = if flags.contains("key.pub") { "hfa keygen -o key > key.pub;" } else { "" };
    sandbox.ok(&format!(
        "{} {keys} mkdir disk; hfa pack t -o disk/sun.hfa --manifest state {flags}; mv two t
         hfa pack t -o disk/mon.hfa --manifest state --base state {flags}",
        let_files_settle()
    ));
    sandbox
}

const TUESDAY: &str = "hfa pack t -o disk/tue.hfa --base state --manifest state";

fn base_names(sandbox: &Sandbox, archive: &str) -> Vec<String> {
    let info = objects(&sandbox.ok(&format!("hfa info --json {archive}"))).remove(0);
    let bases = info["bases"].as_array().unwrap().iter();
    bases.map(|base| base["name"].as_str().unwrap().into()).collect()
}

#[test]
fn what_is_gone_cut_swapped_or_damaged_is_stored_again_and_then_forgotten() {
    for (mishap, why) in [
        ("rm disk/sun.hfa", "sun.hfa is not in disk"),
        ("truncate -s -1 disk/sun.hfa", "sun.hfa is cut short"),
        (": > disk/sun.hfa", "sun.hfa is not in disk"),
        ("hfa pack t/one -o other --dedup; mv other disk/sun.hfa", "sun.hfa is not in disk"),
        ("printf oops | dd of=disk/sun.hfa bs=1 seek=9000 conv=notrunc status=none", "is damaged"),
    ] {
        let sandbox = nights("");
        sandbox.ok(mishap);
        sandbox.run(TUESDAY).exits(0).says(why).says("stored again");
        assert_eq!(base_names(&sandbox, "disk/tue.hfa"), ["mon.hfa"], "{mishap}");
        sandbox.ok("hfa diff disk/tue.hfa; hfa pack t -o disk/wed.hfa --base state");
        assert_eq!(base_names(&sandbox, "disk/wed.hfa"), ["mon.hfa", "tue.hfa"]);
    }
}

#[test]
fn import_and_repack_do_not_draw_on_what_is_gone() {
    let sandbox = nights("");
    sandbox.ok("hfa pack t -o plain.hfa; hfa export plain.hfa -o t.tar; rm disk/*");
    for command in ["import t.tar", "repack plain.hfa"] {
        let run = sandbox.run(&format!("hfa {command} -f -o disk/new.hfa --base state"));
        run.exits(0).says("stored again");
        sandbox.ok("hfa verify disk/new.hfa");
    }
}

#[test]
fn archives_that_were_renamed_or_sent_away_on_purpose_are_still_drawn_on() {
    for (change, flags, names) in [
        ("mv disk/sun.hfa disk/first; head -c 99 disk/first > disk/sun.hfa", "", "first"),
        ("mv disk vault; mkdir disk", "--bases vault", "sun.hfa"),
        ("rm disk/*", "--without-bases", "sun.hfa"),
    ] {
        let sandbox = nights("");
        sandbox.ok(&format!("{change}; {TUESDAY} {flags}"));
        assert_eq!(base_names(&sandbox, "disk/tue.hfa"), [names, "mon.hfa"]);
    }
}

#[test]
fn an_archive_skips_its_missing_bases_if_told_to() {
    let sandbox = nights("");
    let pack = "rm disk/sun.hfa; hfa pack t -o disk/tue.hfa --base disk/mon.hfa";
    sandbox.run(&format!("{pack} --skip-missing-bases")).exits(0).says("sun.hfa is missing");
    sandbox.ok("hfa diff disk/tue.hfa");
    assert_eq!(base_names(&sandbox, "disk/tue.hfa"), ["mon.hfa"]);
}

#[test]
fn a_folder_that_can_only_be_written_to_is_judged_by_names_and_sizes() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("t/one", noise(1, 60_000));
    sandbox.ok("mkdir disk; hfa pack t -o disk/sun.hfa --manifest state; chmod 200 disk/sun.hfa
                chmod 300 disk; hfa pack t -o disk/mon.hfa --base state");
    assert_eq!(base_names(&sandbox, "disk/mon.hfa"), ["sun.hfa"]);
    sandbox.run(&format!("truncate -s 99 disk/sun.hfa; {TUESDAY}")).exits(0).says("cut short");
}

#[cfg(feature = "encryption")]
#[test]
fn other_recipients_start_a_new_chain_and_another_spelling_does_not() {
    let sandbox = nights("-R key.pub");
    sandbox.ok("hfa keygen -o new > new.pub; (echo '# ours'; cat key.pub key.pub) > twice.pub
                hfa pack t -o disk/same.hfa --base state -R twice.pub");
    assert_eq!(base_names(&sandbox, "disk/same.hfa -i key"), ["sun.hfa", "mon.hfa"]);
    for flags in ["state", "state -R key.pub", "disk/mon.hfa -i key"] {
        let pack = format!("hfa pack t -f -o disk/tue.hfa -R new.pub --base {flags}");
        sandbox.run(&pack).exits(0).says("other recipients");
        sandbox.ok("hfa diff disk/tue.hfa -i new");
    }
}

#[cfg(feature = "encryption")]
#[test]
fn another_passphrase_starts_a_new_chain() {
    let sandbox = nights("--passphrase-file <(echo old)");
    assert!(sandbox.stat("disk/mon.hfa").len() < 60_000);
    let new = "--passphrase-file <(echo new)";
    sandbox.run(&format!("{TUESDAY} {new}")).exits(0).says("another passphrase");
    sandbox.ok(&format!("hfa diff disk/tue.hfa {new}"));
}

#[test]
fn a_manifest_waits_for_the_reader_of_a_pipe() {
    let sandbox = Sandbox::new();
    sandbox.write("t/one", noise(1, 5000));
    let mut pack = sandbox.spawn("hfa pack t -o - --manifest state");
    // The reader takes one byte, which leaves the rest in the pipe, and goes away.
    pack.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    assert!(!pack.wait().unwrap().success() && !sandbox.has("state"));
    sandbox
        .ok("hfa pack t -o - --manifest state | cat > sun.hfa; hfa pack t -o mon.hfa --base state");
    assert!(sandbox.stat("mon.hfa").len() < 2000);
}

#[test]
fn a_manifest_that_others_could_write_is_not_believed_in_silence() {
    let sandbox = nights("");
    sandbox.run(&format!("chmod 666 state; {TUESDAY}")).exits(0).says("other users may write");
    need_root!();
    let pack = format!("chown {NOBODY} state; hfa pack t -o disk/wed.hfa --base state");
    sandbox.run(&pack).exits(0).says("belongs to another user");
}

#[cfg(feature = "encryption")]
#[test]
fn a_signature_takes_nothing_on_the_word_of_such_a_manifest() {
    need!("ssh-keygen");
    let sandbox = nights("");
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id
                hfa pack t -o disk/own.hfa --base state --sign id; chmod 666 state");
    sandbox.run(&format!("{TUESDAY} --sign id")).exits(0).says("other users may write");
    assert_eq!(base_names(&sandbox, "disk/own.hfa").len(), 2);
    assert_eq!(base_names(&sandbox, "disk/tue.hfa").len(), 0);
}

#[test]
fn replacing_an_archive_that_others_need_is_told() {
    let sandbox = nights("");
    sandbox.ok("cp disk/sun.hfa copy.hfa; hfa repair -q copy.hfa -f -o disk/sun.hfa
                cp disk/mon.hfa disk/spare.hfa; hfa pack t -f -o disk/spare.hfa");
    sandbox.run("hfa pack t -f -o disk/sun.hfa").exits(0).says("was a base of disk/mon.hfa");
}

#[test]
fn no_hint_leads_to_replacing_an_archive_that_others_need() {
    let run = nights("").run("hfa pack t -o disk/sun.hfa").exits(2).says("a base of disk/mon.hfa");
    assert!(!run.stderr.contains("-f"), "{}", run.stderr);
}

#[test]
fn a_manifest_on_standard_input_is_judged_by_what_that_is() {
    let sandbox = nights("");
    let pack = "hfa pack t -fo disk/tue.hfa --base";
    sandbox.ok(&format!("{pack} - < state"));
    for line in [format!("cat state | {pack} -"), format!("{pack} <(cat state)")] {
        sandbox.run(&line).exits(0).says("comes through a pipe");
    }
    sandbox
        .run(&format!("chmod 666 state; {pack} - < state"))
        .exits(0)
        .says("other users may write");
}

#[test]
fn a_manifest_waits_for_a_socket_to_be_read() {
    for is_read in [false, true] {
        let sandbox = Sandbox::with_archive();
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        let mut command = sandbox.command("hfa pack t/a -o - --manifest state 2> /dev/null");
        let mut pack = command.stdout(OwnedFd::from(theirs)).spawn().unwrap();
        drop(command);
        ours.read_exact(&mut [0]).unwrap();
        if is_read {
            ours.read_to_end(&mut Vec::new()).unwrap();
        }
        drop(ours);
        assert_eq!([pack.wait().unwrap().success(), sandbox.has("state")], [is_read; 2]);
    }
}

#[cfg(feature = "encryption")]
#[test]
fn the_first_pack_on_a_chain_that_names_no_recipients_warns() {
    let sandbox = Sandbox::with_archive();
    let fixtures = crate::support::project_path("fixtures/v2").display().to_string();
    sandbox.ok(&format!(
        "cp {fixtures}/sealed-?.hfa .; install -m 600 {fixtures}/sealed-3.manifest state"
    ));
    let pack = format!("hfa pack t -R {fixtures}/keys/x25519.pub --base state --manifest state -o");
    sandbox.run(&format!("{pack} mon.hfa")).exits(0).says("does not say which key opens it");
    sandbox.ok(&format!("{pack} tue.hfa"));
}

#[cfg(feature = "encryption")]
#[test]
fn the_doubt_about_a_manifest_lasts_until_a_pack_has_read_everything() {
    let sandbox = nights("");
    let key = crate::support::project_path("fixtures/v2/keys/ed25519").display().to_string();
    sandbox.ok(&format!(
        "cat state | hfa pack -q t -o disk/tue.hfa --base - --manifest state
         for day in wed thu; do hfa pack t -o disk/$day.hfa --base state --manifest state --sign {key}; done"
    ));
    assert_eq!(base_names(&sandbox, "disk/wed.hfa"), [""; 0]);
    assert_eq!(base_names(&sandbox, "disk/thu.hfa"), ["wed.hfa"]);
}
