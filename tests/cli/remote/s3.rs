//! Writing to and reading from real S3 servers.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use super::stores::Store;
use super::{assert_reads_as_the_file, sandbox, wait_until};
use crate::support::{MIB, Run, Sandbox, noise};

/// Makes a test of each function for each store. None may leave an upload open.
macro_rules! test_on_each_store {
    ($($(#[$condition:meta])* $check:ident),+ $(,)?) => {$(
        $(#[$condition])*
        mod $check {
            #[test]
            fn on_minio() {
                super::run_check(super::Store::minio(), super::$check);
            }

            #[test]
            fn on_garage() {
                super::run_check(super::Store::garage(), super::$check);
            }
        }
    )+};
}

test_on_each_store!(
    it_keeps_the_contract_of_a_store,
    every_writing_command_uploads,
    a_folder_has_a_log_and_its_files_a_history,
    only_the_right_keys_are_accepted,
    an_object_is_replaced_only_by_force,
    a_name_that_is_taken_meanwhile_is_not_replaced,
    of_two_uploads_to_one_name_the_second_is_refused,
    a_failure_leaves_the_old_object,
    #[cfg(feature = "encryption")]
    the_documented_script_needs_only_a_public_key,
);

fn run_check(store: Option<Store>, check: fn(&Client)) {
    let Some(store) = store else { return };
    let client = Client { store, sandbox: sandbox() };
    check(&client);
    assert_eq!(client.store.open_uploads(), 0);
}

/// A folder whose commands reach a store.
struct Client {
    store: Store,
    sandbox: Sandbox,
}

impl Client {
    fn run(&self, script: &str) -> Run {
        self.sandbox.run(&format!("{} {script}", self.store.aws()))
    }

    /// Starts to pack a pipe, feeds it more than a part, and waits until its upload has begun.
    fn start_packing(&self, options: &str) -> Child {
        let aws = self.store.aws();
        let line = format!("bash -c '{aws} HFA_NETWORK_RETRIES=2 exec hfa pack - -j1 {options}'");
        let earlier_uploads = self.store.open_uploads();
        let mut child = self.sandbox.spawn(&line);
        child.stdin.as_mut().unwrap().write_all(&noise(3, 7 * MIB)).unwrap();
        wait_until("the upload has begun", || self.store.open_uploads() > earlier_uploads);
        child
    }
}

fn every_writing_command_uploads(client: &Client) {
    let url = "s3://bucket/a+b/50%?é&.hfa";
    client.run(&format!("hfa pack t -o '{url}'")).exits(0).silently();
    assert_reads_as_the_file(&client.sandbox, &client.store.aws(), url);
    let script = format!(
        "hfa repair '{url}' -o s3://bucket/copy; hfa repair s3://bucket/copy -o - | cmp - t.hfa
         TMPDIR=$PWD HFA_S3_PART_MIB=100 hfa export t.hfa t/text -o s3://bucket/tar
         hfa import s3://bucket/tar -o s3://bucket/old; hfa list s3://bucket/old"
    );
    client.run(&script).exits(0).silently().prints("t/text\n");
    client.run("hfa list s3://bucket/none").exits(2).says("s3://bucket/none").says("NoSuchKey");
    client.run("hfa pack t -o s3://none/a").exits(2).says("cannot write").says("NoSuchBucket");
}

fn a_folder_has_a_log_and_its_files_a_history(client: &Client) {
    for day in 1..=3 {
        let backup = format!("hfa backup memo -o s3://bucket/job --time 2026-03-0{day}T03:00:00Z");
        client.run(&format!("echo day {day} > memo; {backup} --state state")).exits(0);
    }
    let nights = client.run("hfa log s3://bucket/job --json").exits(0).json();
    assert!(nights.len() == 3 && nights.iter().all(|night| night["size"] == 6), "{nights:?}");
    assert_eq!(client.run("hfa log s3://bucket/job/ 'm*'").exits(0).lines().len(), 3);
}

fn only_the_right_keys_are_accepted(client: &Client) {
    // Each of these characters is easy to encode in another way than the signature needs.
    let url = "'s3://bucket/a b/é+~*(%41?&.hfa'";
    client.run(&format!("hfa pack t/note -o {url}; hfa list {url}")).exits(0).prints("t/note\n");
    for keys in ["AWS_SECRET_ACCESS_KEY=wrong", "unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY;"] {
        client.run(&format!("{keys} hfa list {url}")).exits(2).says("403").prints("");
        client.run(&format!("{keys} hfa pack t/text -fo {url}")).exits(2).says("403");
    }
    client.run(&format!("hfa list {url}")).exits(0).prints("t/note\n");
}

fn an_object_is_replaced_only_by_force(client: &Client) {
    client.run("hfa pack t/text -o s3://bucket/old").exits(0);
    client.run("hfa pack t/note -o s3://bucket/old").exits(2).says("already exists").says("-f");
    client.run("hfa repair s3://bucket/old -fo s3://bucket/old").exits(2).says("is the input too");
    client.run("hfa pack t/note -fo s3://bucket/old; hfa list s3://bucket/old").prints("t/note\n");
}

fn a_name_that_is_taken_meanwhile_is_not_replaced(client: &Client) {
    let slow = client.start_packing("-o s3://bucket/race");
    client.run("hfa pack t/note -o s3://bucket/race").exits(0);
    Run::new("the slow one", slow.wait_with_output().unwrap()).exits(2).says("already exists");
    client.run("hfa list s3://bucket/race").prints("t/note\n");
}

fn of_two_uploads_to_one_name_the_second_is_refused(client: &Client) {
    let [first, second] = ["first", "second"]
        .map(|name| client.start_packing(&format!("--stdin-name {name} -o s3://bucket/race")));
    Run::new("the first", first.wait_with_output().unwrap()).exits(0);
    Run::new("the second", second.wait_with_output().unwrap()).exits(2).says("already exists");
    client.run("hfa list s3://bucket/race").prints("first\n");
}

fn a_failure_leaves_the_old_object(client: &Client) {
    client.run("hfa pack t/note -o s3://bucket/old").exits(0);
    client.run("hfa pack none -fo s3://bucket/old").exits(2);
    client.run("hfa pack t --verify -fo s3://bucket/old").exits(2).says("cannot be read back");
    client.run("hfa export t.hfa -o - | head -c 8M > cut.tar").silently();
    let import = client.run("hfa import cut.tar -fo s3://bucket/old").says("cut.tar");
    assert_ne!(import.code, Some(0));
    assert_eq!(client.store.open_uploads(), 0);

    let mut child = client.start_packing("-fo s3://bucket/old");
    let _still_open = child.stdin.take();
    client.run(&format!("kill -TERM {}", child.id())).exits(0);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.signal(), &*output.stderr), (Some(libc::SIGTERM), &b""[..]));
    client.run("hfa list s3://bucket/old").prints("t/note\n");
}

#[cfg(feature = "encryption")]
fn the_documented_script_needs_only_a_public_key(client: &Client) {
    crate::cli::manual::backups::the_s3_script_needs_only_a_public_key(&client.store.aws());
}

#[test]
fn temporary_keys_are_accepted_with_their_token() {
    let Some(store) = Store::minio() else { return };
    let (sandbox, aws) = (Sandbox::with_archive(), store.aws_with_temporary_keys());
    sandbox.ok(&format!("{aws} hfa pack t -o s3://bucket/a; hfa diff s3://bucket/a"));
    sandbox
        .run(&format!("{aws} unset AWS_SESSION_TOKEN; hfa list s3://bucket/a"))
        .exits(2)
        .says("403");
}

#[test]
fn two_slashes_in_a_name_are_signed_as_they_are() {
    // MinIO refuses such names.
    let Some(store) = Store::garage() else { return };
    let script =
        "hfa pack t -o s3://bucket/a//b; hfa diff s3://bucket/a//b; hfa list s3://bucket/a/b";
    Sandbox::with_archive().run(&format!("{} {script}", store.aws())).exits(2).says("bucket/a/b: ");
}

fn it_keeps_the_contract_of_a_store(client: &Client) {
    let context = hfa::Context::new().s3(client.store.settings());
    crate::library::stores::check_store(&context, |name| {
        hfa::Location::new(format!("s3://bucket/suite/{name}"))
    });
}
