//! Where the endpoint, the region and the keys come from, and what is signed with them.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};

use super::server::{Reply, Server};
use super::{aws, uploads};
use crate::support::{Sandbox, noise};

#[test]
fn variables_come_before_files() {
    let sandbox = Sandbox::with_archive();
    let server = Server::of(sandbox.read("t.hfa"));
    let url = server.url("");
    let keys =
        r#"{"Version": 1, "AccessKeyId": "made", "SecretAccessKey": "s", "SessionToken": "tk"}"#;
    sandbox.write("keys.json", keys);
    sandbox.write(
        ".aws/config",
        "[default]\nregion = north\n[profile made]\ncredential_process = cat keys.json\n\
         [profile broken]\ncredential_process = false secret\n[profile role]\nrole_arn = x",
    );
    let section = |name| format!("[{name}]\naws_access_key_id={name}\naws_secret_access_key=s\n");
    sandbox.write(".aws/credentials", section("default") + &section("work"));
    let verify = |settings: &str| {
        sandbox.run(&format!("HOME=$PWD AWS_ENDPOINT_URL={url} {settings} hfa verify s3://b/k"))
    };
    for (settings, parts) in [
        ("", ["Credential=default%2F", "%2Fnorth%2F"]),
        ("AWS_PROFILE=work AWS_DEFAULT_REGION=east", ["Credential=work%2F", "%2Feast%2F"]),
        ("AWS_PROFILE=made", ["Credential=made%2F", "Token=tk&"]),
        ("AWS_ACCESS_KEY_ID=set AWS_SECRET_ACCESS_KEY=s", ["Credential=set%2F", "/b/k?"]),
        (&format!("AWS_ENDPOINT_URL_S3={url}s3"), ["Credential=default%2F", "/s3/b/k?"]),
    ] {
        verify(settings).exits(0);
        let target = server.requests().pop().unwrap().target;
        assert!(parts.iter().all(|part| target.contains(part)), "{settings}: {target}");
    }
    verify("AWS_PROFILE=none").exits(2).says("no AWS profile named none");
    verify("AWS_PROFILE=role").exits(2).says("role_arn");
    verify("AWS_PROFILE=broken").exits(2).says("credential_process failed: exit status: 1");
    verify("AWS_ACCESS_KEY_ID=set").exits(2).says("only one of");
    for (line, cause) in [
        ("pack t -o s3://b", "names no object"),
        ("list s3://b/../c/k", ".."),
        ("list s3:///k", "name"),
    ] {
        sandbox.run(&format!("{} hfa {line}", aws(&server.address))).exits(2).says(cause);
    }
}

#[test]
fn without_keys_a_request_is_unsigned_and_nobody_else_is_asked() {
    let server = Server::new(Vec::new(), |_, _| Reply::new(403, b""));
    let url = server.url("");
    let script = format!(
        "HOME=$PWD AWS_ENDPOINT_URL={url} AWS_EC2_METADATA_SERVICE_ENDPOINT={url} hfa list s3://b/k"
    );
    Sandbox::new().run(&script).exits(2).says("no AWS credentials were found");
    // The second request asks whether the URL is a folder of nights.
    let targets = Vec::from_iter(server.requests().iter().map(|request| request.target.clone()));
    assert_eq!(targets, ["/b/k", "/b/?delimiter=%2F&encoding-type=url&list-type=2&prefix=k%2F"]);
}

#[test]
fn a_bucket_is_followed_to_its_region() {
    let sandbox = Sandbox::with_archive();
    let server = Server::new(sandbox.read("t.hfa"), |request, file| {
        match request.target.contains("%2Fsouth%2F") {
            true => Reply::range(request, file),
            false => Reply::new(301, b"").with("x-amz-bucket-region", "south"),
        }
    });
    sandbox.ok(&format!("{} hfa verify s3://b/k", aws(&server.address)));
}

/// Real stores check the signatures, but do not demand that they cover all of this.
#[test]
fn every_request_signs_its_token_and_its_headers_and_every_part_has_its_digest() {
    let sandbox = Sandbox::with_archive();
    let bucket = std::sync::Mutex::new(uploads::Bucket::default());
    let server = Server::new(sandbox.read("t.hfa"), move |request, file| match &*request.method {
        "GET" => Reply::range(request, file),
        _ => bucket.lock().unwrap().accept(request),
    });
    let script = "export AWS_SESSION_TOKEN='to+k/en='; U='s3://b/a b//é+~*(%41?&.hfa'
                  hfa pack t -o \"$U\"; hfa list \"$U\"; hfa pack none -fo \"$U\"";
    sandbox.run(&format!("{} {script}", aws(&server.address))).exits(2).says("none");
    let requests = server.requests();
    let methods: Vec<_> = requests.iter().map(|request| &*request.method).collect();
    assert_eq!(methods.join(" "), "HEAD POST PUT HEAD POST HEAD GET POST DELETE");
    for request in &requests {
        let url = url::Url::parse(&server.url(&request.target[1..])).unwrap();
        let query: BTreeMap<_, _> = url.query_pairs().collect();
        assert_eq!(query["X-Amz-Security-Token"], "to+k/en=");
        let signed: Vec<_> = query["X-Amz-SignedHeaders"].split(';').collect();
        for name in request.headers.keys().filter(|name| name.starts_with("x-amz-")) {
            assert!(signed.contains(&name.as_str()), "{name} is not signed in {url}");
        }
        if request.method == "PUT" {
            let digest = BASE64_STANDARD.encode(Md5::digest(&request.body[..]));
            assert_eq!(request.header("content-md5"), Some(&*digest));
        }
    }
}

#[test]
fn a_profile_is_read_as_people_save_it() {
    let sandbox = Sandbox::with_archive();
    let server = Server::of(sandbox.read("t.hfa"));
    let verify = |config: &[u8]| {
        sandbox.write(".aws/config", config);
        sandbox.run(&format!("HOME=$PWD AWS_ENDPOINT_URL={} hfa verify s3://b/k", server.url("")))
    };
    let plain = "[default]\naws_access_key_id = id\naws_secret_access_key = s\nregion = north\n";
    let texts = [
        plain.replace(" =", ":"),
        plain.replace('\n', " # ours\r"),
        plain.replace("north", "\"north\"\u{200b}"),
        plain.replace("[default]", "").replace("aws_", "export AWS_"),
    ];
    let utf16 = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for config in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        verify(&config).exits(0);
        let target = server.requests().pop().unwrap().target;
        assert!(target.contains("=id%2F") && target.contains("%2Fnorth%2F"), "{target}");
    }
    verify(plain.replace("region =", "region").as_bytes()).exits(2).says("region has no =");
}

#[test]
fn every_object_in_cold_storage_is_named_and_none_is_missing() {
    let sandbox = Sandbox::new();
    let mut base = String::new();
    for night in ["sun", "mon", "tue"] {
        sandbox.write(&format!("t/{night}"), noise(night.as_bytes()[0].into(), 100_000));
        sandbox.ok(&format!("hfa pack t -o {night}.hfa --dedup {base}"));
        base = format!("--base {night}.hfa");
    }
    let server = Server::new(sandbox.read("tue.hfa"), |request, file| match &request.target[..4] {
        "/b/t" => Reply::range(request, file),
        "/b/s" | "/b/m" => Reply::new(403, b"<Error><Code>InvalidObjectState</Code></Error>"),
        _ => Reply::new(200, b"<ListBucketResult/>"),
    });
    let run = |line| sandbox.run(&format!("{} hfa {line}", aws(&server.address))).exits(2);
    run("list s3://b/sun.hfa").says("s3://b/sun.hfa: ").says("must be thawed");
    let restore = run("extract s3://b/tue.hfa -C out --skip-missing-bases").says("must be thawed");
    assert!(!restore.says("s3://b/sun.hfa").says("s3://b/mon.hfa").stderr.contains("is missing"));
}

#[test]
fn a_listing_that_is_cut_or_refused_is_an_error() {
    let replies: [(u16, &'static str); _] = [
        (404, "<Error><Code>NoSuchBucket</Code></Error>"),
        (403, "<Error><Code>AccessDenied</Code></Error>"),
        (200, "<ListBucketResult><IsTruncated>True</IsTruncated></ListBucketResult>"),
        (200, "<ListBucketResult><Key>d%2Fa</Key><Size>1</Size></ListBucketResult>"),
        (
            200,
            "<ListBucketResult><NextContinuationToken>a</NextContinuationToken></ListBucketResult>",
        ),
    ];
    for (status, body) in replies {
        let server = Server::new(Vec::new(), move |_, _| Reply::new(status, body.as_bytes()));
        let settings = hfa::S3Settings::new().endpoint(&server.url("")).credentials("a", "b", None);
        let listing = hfa::Context::new().s3(settings).list(&hfa::Location::new("s3://b/d"));
        assert!(!listing.expect_err(body).is_not_found());
    }
}
