//! A folder of nights in a bucket is read and copied as a local one is.

use super::server::Server;
use super::stores::Store;
use crate::cli::night_reading::with_three_nights;
use crate::support::Sandbox;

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
