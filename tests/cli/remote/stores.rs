//! Real S3 servers on loopback, which check every signature. Each starts with an empty `bucket`.

use super::{Daemon, KEY_ID, SECRET_KEY, aws, free_address, wait_until};
use crate::support::Sandbox;
use crate::support::tools::have;

pub struct Store {
    // The server must end before its folder goes, and fields are dropped in this order.
    _daemon: Daemon,
    folder: Sandbox,
    address: String,
}

impl Store {
    /// Nothing, after a skip, if MinIO is not installed.
    pub fn minio() -> Option<Self> {
        have(&["minio", "curl"]).then_some(())?;
        let folder = Sandbox::new()
            .with_variable("MINIO_ROOT_USER", KEY_ID)
            .with_variable("MINIO_ROOT_PASSWORD", SECRET_KEY)
            // These keep it from asking its makers for updates, and from opening a second port.
            .with_variable("MINIO_UPDATE", "off")
            .with_variable("MINIO_CALLHOME_ENABLE", "off")
            .with_variable("MINIO_BROWSER", "off")
            // This keeps it from reserving gigabytes of memory.
            .with_variable("MINIO_CI_CD", "on");
        let address = free_address();
        let line = format!("env HOME=\"$PWD\" minio server data --address {address}");
        let store = Self { _daemon: Daemon::start(&folder, &line, &address), folder, address };
        // It listens before it is ready.
        let create = store.curl("-X PUT", "bucket");
        wait_until("MinIO makes a bucket", || store.folder.run(&create).code == Some(0));
        Some(store)
    }

    /// Nothing, after a skip, if Garage is not installed.
    pub fn garage() -> Option<Self> {
        have(&["garage", "curl"]).then_some(())?;
        let folder = Sandbox::new().with_variable("GARAGE_CONFIG_FILE", "garage.toml");
        let (address, rpc_address) = (free_address(), free_address());
        // It has no peers and no discovery, so it talks only to itself.
        let settings = format!(
            r#"metadata_dir = "meta"
               data_dir = "data"
               db_engine = "sqlite"
               replication_factor = 1
               compression_level = "none"
               rpc_bind_addr = "{rpc_address}"
               rpc_public_addr = "{rpc_address}"
               rpc_secret = "{SECRET_KEY}"
               [s3_api]
               api_bind_addr = "{address}"
               s3_region = "us-east-1"
            "#
        );
        folder.write("garage.toml", settings);
        let daemon = Daemon::start(&folder, "garage server", &address);
        wait_until("Garage takes commands", || folder.run("garage status").code == Some(0));
        let setup = format!(
            "garage layout assign --zone here --capacity 1G $(garage node id -q | cut -d @ -f 1)
             garage layout apply --version 1
             garage key import --yes {KEY_ID} {SECRET_KEY}
             garage bucket create bucket
             garage bucket allow bucket --key {KEY_ID} --read --write --owner"
        );
        folder.run(&setup).exits(0);
        Some(Self { _daemon: daemon, folder, address })
    }

    /// The start of a script whose `s3://` URLs lead here.
    pub fn aws(&self) -> String {
        aws(&self.address)
    }

    /// The same for the library.
    pub fn settings(&self) -> hfa::S3Settings {
        let settings = hfa::S3Settings::new().endpoint(&format!("http://{}", self.address));
        settings.region("us-east-1").credentials(KEY_ID, SECRET_KEY, None)
    }

    /// A shell line that makes a signed request without the help of hfa.
    pub fn curl(&self, options: &str, target: &str) -> String {
        format!(
            "curl -q -sS --fail-with-body --aws-sigv4 aws:amz:us-east-1:s3 -u {KEY_ID}:{SECRET_KEY} \
             -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' {options} 'http://{}/{target}'",
            self.address
        )
    }

    /// How many uploads have begun, and are neither completed nor aborted.
    pub fn open_uploads(&self) -> usize {
        self.folder.ok(&self.curl("", "bucket?uploads=")).matches("<UploadId>").count()
    }

    /// The start of a script that uses temporary keys and their token. Only MinIO gives those out.
    pub fn aws_with_temporary_keys(&self) -> String {
        self.aws_with_rights(&["*"])
    }

    /// The same with keys that have only these rights, such as `PutObject`.
    pub fn aws_with_rights(&self, rights: &[&str]) -> String {
        let actions = Vec::from_iter(rights.iter().map(|right| format!("s3:{right}")));
        let policy = serde_json::json!({
            "Version": "2012-10-17",
            "Statement": [{"Effect": "Allow", "Action": actions, "Resource": ["arn:aws:s3:::*"]}],
        });
        let reply = self.folder.ok(&format!(
            "curl -q -sS --fail-with-body --aws-sigv4 aws:amz:us-east-1:sts -u {KEY_ID}:{SECRET_KEY} \
             -d 'Action=AssumeRole&Version=2011-06-15' --data-urlencode 'Policy={policy}' http://{}/",
            self.address
        ));
        let [id, secret, token] = ["<AccessKeyId>", "<SecretAccessKey>", "<SessionToken>"]
            .map(|tag| reply.split(tag).nth(1).expect(&reply).split('<').next().unwrap());
        format!(
            "{} export AWS_ACCESS_KEY_ID={id} AWS_SECRET_ACCESS_KEY={secret} AWS_SESSION_TOKEN={token};",
            self.aws()
        )
    }
}
