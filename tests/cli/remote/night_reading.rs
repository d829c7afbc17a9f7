//! A folder of nights in a bucket is read and copied as a local one is.

use super::server::{Reply, Server};
use super::stores::Store;
use crate::cli::night_reading::with_three_nights;
use crate::support::{Sandbox, noise};

#[test]
fn a_prefix_is_a_folder_with_or_without_its_slash() {
    let Some(store) = Store::minio() else { return };
    let (sandbox, aws) = (with_three_nights(), store.aws());
    let folder = "s3://bucket/web1";
    sandbox.ok(&format!("{aws} hfa repack nights -o {folder} --state state"));
    for url in [folder, &format!("{folder}/")] {
        let days = format!("{aws} hfa cat {url} t/day; hfa cat {url} t/day --at 2026-03-10");
        assert_eq!(sandbox.words(&days), "12 10");
        sandbox.run(&format!("{aws} hfa repack {folder} -o {url} --state state")).exits(2);
    }
    sandbox.run(&format!("{aws} hfa list {folder}-absent")).exits(2).says("web1-absent");
    sandbox.ok(&format!("{aws} hfa repack {folder} -o back --state state; hfa diff back"));
    assert_eq!(sandbox.names("back"), sandbox.names("nights"));
}

#[test]
fn an_archive_is_never_asked_for_as_a_folder() {
    let sandbox = Sandbox::with_archive();
    let server = Server::of(sandbox.read("t.hfa"));
    sandbox.ok(&format!("{} hfa list s3://bucket/t", super::aws(&server.address)));
    let targets = Vec::from_iter(server.requests().into_iter().map(|request| request.target));
    assert!(!targets.is_empty() && targets.iter().all(|target| target.starts_with("/bucket/t")));
    sandbox.ok(&format!("hfa list {}", server.url("latest/")));
}

/// Makes two nights with volumes in `folder`, and reads them after the script `setup`. `remove`
/// takes the file of a name away.
pub(super) fn check_verify_and_mount(folder: &str, setup: &str, remove: impl Fn(&str)) {
    let sandbox = Sandbox::new();
    let backup = format!("hfa backup t -o {folder} --state state --volume-size 256K --time");
    sandbox.write("t/large", noise(1, 600_000));
    sandbox.ok(&format!(
        "{setup} {backup} 2020-01-01T03:00Z; cp -a t first; echo more >> t/large
         {backup} 2020-01-02T03:00Z; hfa verify {folder}; hfa verify {folder} --part 1/2"
    ));
    sandbox.run(&format!("{setup} hfa verify {folder} --max-age 26h")).exits(2);

    #[cfg(feature = "mount")]
    if crate::support::mounted::can_mount() {
        let command = sandbox.command(&format!("{setup} exec hfa mount {folder} m"));
        let mounted = crate::support::mounted::Mounted::new(command, sandbox.path("m"));
        sandbox.assert_same_tree("first", "m/2020-01-01T030000Z/t");
        sandbox.assert_same_tree("t", "m/latest/t");
        assert!(mounted.unmount().status.success());
    }

    remove("2020-01-01T030000Z.0002.hfa");
    let verify = sandbox.run(&format!("{setup} hfa verify {folder}")).exits(2);
    verify.says(".0002.hfa").says("2020-01-01T030000Z.hfa").says("2020-01-02T030000Z.hfa");
}

#[test]
fn a_bucket_with_volumes_is_verified_and_mounted() {
    let Some(store) = Store::minio() else { return };
    check_verify_and_mount("s3://bucket/web1", &store.aws(), |name| {
        let location = hfa::Location::new(format!("s3://bucket/web1/{name}"));
        hfa::Context::new().s3(store.settings()).remove(&location).unwrap();
    });
}

#[test]
fn a_name_that_is_not_utf_8_costs_a_listing_no_retry() {
    const PAGE: &[u8] = b"<ListBucketResult><Key>caf\xe9</Key><Size>1</Size></ListBucketResult>";
    let server = Server::new(Vec::new(), |_, _| {
        Reply::new(200, PAGE).with("content-type", "application/xml")
    });
    let log = format!("{} hfa log s3://bucket/", super::aws(&server.address));
    Sandbox::new().run(&log).exits(2).says("has no backup");
    assert_eq!(server.requests().len(), 1);
}
