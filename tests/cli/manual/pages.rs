//! The examples of the README and of the shorter pages, with a scratch folder in the place of `/`.

use super::backups::{cron, examples, host};
use crate::support::tools::need;
use crate::support::{Sandbox, project_path};

/// The only block under a heading of a page in `docs/`.
pub fn example(name: &str, heading: &str) -> String {
    let page = std::fs::read_to_string(project_path(&format!("docs/{name}.md"))).unwrap();
    let [block] = examples(&page, heading).try_into().unwrap();
    block
}

#[test]
fn the_first_screen_of_the_readme_works() {
    let sandbox = Sandbox::new();
    let sample = project_path("fixtures/sample");
    sandbox.ok(&format!("mkdir fixtures etc home; cp -a '{}' fixtures", sample.display()));
    sandbox.ok("echo alpha > etc/motd; echo beta > home/notes");
    let [first, nightly] =
        examples(include_str!("../../../README.md"), "# hfa").try_into().unwrap();
    sandbox.ok(&format!("cargo() {{ :; }}\n{first}"));
    sandbox.assert_same_tree("fixtures/sample", "restored/fixtures/sample");
    cron(&sandbox, 1, &nightly).exits(0).silently();
    assert_eq!(sandbox.ok("hfa cat backups home/notes"), "beta\n");
}

#[test]
fn chains_are_made_by_hand() {
    let sandbox = host();
    sandbox.ok(&example("incrementals", "# Incrementals"));
    sandbox.assert_same_tree("home", "restored/home");
    sandbox.ok("rm sun.hfa mon.hfa; hfa diff alone.hfa; mkdir backups");

    sandbox.ok(&example("incrementals", "Manifests"));
    assert!(sandbox.stat("backups/mon.hfa").len() < 10_000);
    sandbox.ok("hfa diff backups/mon.hfa");
}

#[cfg(feature = "encryption")]
#[test]
fn an_archive_is_encrypted_and_signed() {
    let sandbox = host();
    for suffix in ["", ".pub"] {
        let key = std::fs::read(project_path(&format!("fixtures/v2/keys/ed25519{suffix}")));
        sandbox.write("text", key.unwrap());
        sandbox.ok(&format!("install -m 600 text id_ed25519{suffix}"));
    }
    sandbox.run(&example("encryption", "# Encryption")).exits(0);
    sandbox.assert_same_tree("home", "restored/home");
    sandbox.run("hfa list home.hfa").exits(2).says("encrypted");
}

#[test]
fn an_archive_gets_parity_and_goes_through_a_pipe() {
    let sandbox = host();
    sandbox.run(&example("integrity", "Repair")).exits(0);
    sandbox.ok("cmp home.hfa mended.hfa");

    let pipe = example("reference", "Pipes");
    cron(&sandbox, 1, &format!("export REMOTE_PATH=$PATH; {pipe}")).exits(0).silently();
    sandbox.assert_same_tree("home", "restored/home");
}

#[test]
fn a_tar_goes_in_and_out() {
    need!("tar", "gzip", "zstd");
    let sandbox = host();
    sandbox.ok("tar -czf site.tar.gz --format=pax home; mv home original");
    sandbox.ok(&example("tar", "# Tar"));
    sandbox.assert_same_tree("original", "home");
}

#[test]
fn a_zip_goes_out_and_in() {
    need!("bsdtar");
    let sandbox = host();
    sandbox.ok("hfa pack home -o site.hfa");
    sandbox.ok(&example("tar", "Zip and 7z"));
    sandbox.ok("hfa cat again.hfa home/ada/photo | cmp - photo");
}

#[cfg(feature = "mount")]
#[test]
fn nights_are_compared_in_a_mount() {
    crate::support::tools::need_root!();
    if !crate::support::mounted::can_mount() {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir etc mnt");
    for day in [10, 11] {
        cron(&sandbox, day, &format!("echo {day} > etc/day; hfa backup etc -o backups")).exits(0);
    }
    sandbox.write("script", format!("{}wait $!", example("mount", "# Mounting")));
    // If the mount fails, the example waits for ever.
    let differences = sandbox.ok("timeout 120 bash script");
    assert!(differences.ends_with("< 10\n---\n> 11\n"), "{differences}");
}

#[cfg(feature = "network")]
#[test]
fn rclone_stands_in_for_ssh() {
    need!("rclone");
    let sandbox = host();
    sandbox.ok(
        r"mkdir -p .config/rclone; printf '[remote]\ntype = local\n' > .config/rclone/rclone.conf",
    );
    cron(&sandbox, 1, &example("remote", "SFTP")).exits(0);
    sandbox.ok("hfa diff home.hfa");
}

/// `aws` is the start of a script that can reach `s3://bucket`, and `s3://locked` with Object Lock.
#[cfg(feature = "network")]
pub fn the_s3_examples_work(aws: &str) {
    let sandbox = host();
    let run = |line: &str| sandbox.ok(&format!("{aws} export HOME=$PWD; {line}"));
    run(&example("remote", "# Archives"));
    sandbox.assert_same_tree("home/ada", "restored/home/ada");
    run(&example("remote", "Writing to S3"));
    run("hfa diff s3://locked/home");
}
