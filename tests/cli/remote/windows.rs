//! `hfa.exe` under Wine, with archives behind URLs.
#![cfg(feature = "encryption")]

use super::sandbox;
use super::server::Server;
use super::stores::Store;
use crate::cli::windows::with_wine;

#[test]
#[ignore = "needs Wine"]
fn it_restores_from_a_web_server() {
    let sandbox = with_wine(sandbox());
    let server = Server::of(sandbox.read("t.hfa"));
    sandbox.ok(&format!("$EXE extract {} -C out; diff -r t out/t", server.url("t.hfa")));
}

#[test]
#[ignore = "needs Wine"]
fn it_writes_to_s3_and_finds_a_base_there() {
    let (Some(store), sandbox) = (Store::minio(), with_wine(sandbox())) else { return };
    sandbox.ok(&format!(
        "{} $EXE pack t -o s3://bucket/d/1.hfa --dedup; echo more > t/new
         $EXE pack t -o s3://bucket/d/2.hfa --base s3://bucket/d/1.hfa
         hfa extract s3://bucket/d/2.hfa -C here; diff -r t here/t
         $EXE extract s3://bucket/d/2.hfa -C there; diff -r t there/t",
        store.aws()
    ));
}
