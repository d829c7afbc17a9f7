//! `--s3-header`, Object Lock, and keys with few rights, on MinIO.

use super::stores::Store;
use crate::support::{MIB, Sandbox, noise};

/// The flags that lock an object for two days.
const LOCK: &str = "--s3-header 'x-amz-object-lock-mode: COMPLIANCE' \
    --s3-header \"x-amz-object-lock-retain-until-date: $(date -u -d '+2 days' +%FT%TZ)\"";

#[test]
fn a_storage_class_is_set_and_a_bad_header_is_refused() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::with_archive();
    let pack = |header: &str| {
        sandbox.run(&format!("{} hfa pack t -fo s3://bucket/a --s3-header '{header}'", store.aws()))
    };
    pack("X-Amz-Storage-Class:  REDUCED_REDUNDANCY").exits(0).silently();
    assert!(sandbox.ok(&store.curl("-I", "bucket/a")).contains("REDUCED_REDUNDANCY"));
    pack("x-amz-storage-class: NONE").exits(2).says("InvalidStorageClass");
    pack("x-amz-storage-class").exits(2).says("NAME: VALUE");
    pack("Content-Length: 1").exits(2).says("hfa must set itself");
    pack("x-amz-server-side-encryption-customer-key: a").exits(2).says("cannot read back");
}

#[test]
fn a_key_that_may_only_write_replaces_nothing_without_force() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::with_archive();
    for (name, rights) in [("a", &["PutObject"][..]), ("b", &["PutObject", "ListBucket"])] {
        let aws = store.aws_with_rights(rights);
        sandbox.ok(&format!("{aws} hfa pack t/a -o s3://bucket/{name}"));
        sandbox.run(&format!("{aws} hfa pack t -o s3://bucket/{name}")).exits(2).says("exists");
        sandbox.run(&format!("{aws} hfa list s3://bucket/{name}")).exits(2).says("AccessDenied");
        assert_eq!(sandbox.ok(&format!("{} hfa list s3://bucket/{name}", store.aws())), "t/a\n");
    }
}

#[test]
fn a_key_that_may_only_write_gives_its_volumes_new_names() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::new();
    sandbox.write("large", noise(1, MIB));
    let pack = "hfa pack -fo s3://bucket/a.hfa --volume-size 256K --command dump";
    let aws = store.aws_with_rights(&["PutObject", "DeleteObject"]);
    sandbox.ok(&format!("{aws} {pack} 'cat large large'; {pack} 'cat large'"));
    sandbox.run(&format!("{aws} {pack} 'cat large; false'")).exits(2).says("dump");
    sandbox.ok(&format!("{} hfa cat s3://bucket/a.hfa dump | cmp - large", store.aws()));
}

#[test]
fn a_locked_archive_outlasts_every_key() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::with_archive();
    sandbox.ok(&store.curl("-X PUT -H 'x-amz-bucket-object-lock-enabled: true'", "locked"));
    let aws = store.aws_with_rights(&["PutObject", "PutObjectRetention", "ListBucket"]);

    sandbox.ok(&format!("{aws} hfa pack t -o s3://locked/a {LOCK}"));
    let head = sandbox.ok(&store.curl("-I", "locked/a")).to_lowercase();
    assert!(head.contains("x-amz-object-lock-mode: compliance"), "{head}");
    let version = head.split("x-amz-version-id: ").nth(1).unwrap().lines().next().unwrap();
    let version = format!("locked/a?versionId={version}");

    // Replacing it only adds a version, and even the owner cannot remove the old one.
    sandbox.ok(&format!("{aws} hfa pack t/a -fo s3://locked/a"));
    assert!(sandbox.run(&store.curl("-X DELETE", &version)).exits(22).text().contains("WORM"));
    sandbox.ok(&format!("{} | cmp - t.hfa", store.curl("", &version)));
}

#[cfg(feature = "encryption")]
#[test]
fn a_locked_bucket_takes_nights_from_a_key_that_cannot_read_or_delete() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::new();
    sandbox.ok(&store.curl("-X PUT -H 'x-amz-bucket-object-lock-enabled: true'", "locked"));
    let aws = store.aws_with_rights(&["PutObject", "PutObjectRetention", "ListBucket"]);
    let reader = store.aws_with_rights(&["GetObject", "ListBucket"]);
    super::encrypted::fire_drill("s3://locked/nights", &format!("{aws} set -- {LOCK};"), &reader);
    let night = "locked/nights/2020-01-01T030000Z.hfa";
    assert!(sandbox.ok(&store.curl("-I", night)).contains("COMPLIANCE"));

    let aws = store.aws_with_rights(&["GetObject", "PutObject", "ListBucket"]);
    sandbox.write("t/new", "nothing of the old nights");
    sandbox.run(&format!("{aws} hfa backup t -o s3://locked/nights --full --state state")).exits(0);
    let prune = sandbox.run(&format!("{aws} hfa prune s3://locked/nights --keep 1d"));
    prune.exits(3).says("AccessDenied");
    sandbox.ok(&store.curl("-I", night));
    assert!(sandbox.ok(&format!("{aws} hfa log s3://locked/nights -q")).contains("2020-01-01"));
}

#[test]
fn the_examples_of_the_manual_write_to_a_bucket_and_lock_a_night() {
    let Some(store) = Store::minio() else { return };
    let sandbox = Sandbox::new();
    sandbox.ok(&store.curl("-X PUT -H 'x-amz-bucket-object-lock-enabled: true'", "locked"));
    crate::cli::manual::pages::the_s3_examples_work(&store.aws());
    let night = sandbox.run(&format!("{} hfa log s3://locked/home --json", store.aws())).json();
    let object = format!("locked/home/{}", night[0]["name"].as_str().unwrap());
    assert!(sandbox.ok(&store.curl("-I", &object)).contains("COMPLIANCE"));
}
