//! Writing to and reading from a real S3 server. It is slow to start, so the checks share one.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::process::ExitStatusExt;

use super::{Daemon, assert_reads_as_the_file, aws, free_address, sandbox, wait_until};
use crate::support::tools::need;
use crate::support::{MIB, Run, Sandbox, noise};

struct Moto {
    _daemon: Daemon,
    sandbox: Sandbox,
    address: String,
}

impl Moto {
    fn run(&self, script: &str) -> Run {
        self.sandbox.run(&format!("{} {script}", aws(&self.address)))
    }

    /// The whole reply to a request without a body.
    fn ask(&self, request: &str) -> String {
        let (mut server, mut reply) = (TcpStream::connect(&self.address).unwrap(), String::new());
        write!(server, "{request} HTTP/1.0\r\nHost: {}\r\n\r\n", self.address).unwrap();
        server.read_to_string(&mut reply).unwrap();
        assert!(reply.contains(" 200 "), "{reply}");
        reply
    }

    fn open_uploads(&self) -> usize {
        self.ask("GET /bucket?uploads").matches("<UploadId>").count()
    }

    /// Starts to pack a pipe, feeds it more than a part, and waits until its upload has begun.
    fn start_packing(&self, options: &str) -> std::process::Child {
        let line = format!("bash -c '{} exec hfa pack - -j1 {options}'", aws(&self.address));
        let mut child = self.sandbox.spawn(&line);
        child.stdin.as_mut().unwrap().write_all(&noise(3, 7 * MIB)).unwrap();
        wait_until("the upload has begun", || self.open_uploads() == 1);
        child
    }
}

#[test]
fn archives_go_to_s3_whole_or_not_at_all() {
    need!("moto_server");
    let (sandbox, address) = (sandbox(), free_address());
    let line = format!("moto_server -H {}", address.replace(':', " -p "));
    let moto = Moto { _daemon: Daemon::start(&sandbox, &line, &address), sandbox, address };
    moto.ask("PUT /bucket");
    every_writing_command_uploads(&moto);
    an_object_is_replaced_only_by_force(&moto);
    a_failure_leaves_the_old_object(&moto);
    #[cfg(feature = "encryption")]
    crate::cli::manual::backups::the_s3_script_needs_only_a_public_key(&aws(&moto.address));
    assert_eq!(moto.open_uploads(), 0);
}

fn every_writing_command_uploads(moto: &Moto) {
    let url = "s3://bucket/a+b/50%?é&.hfa";
    moto.run(&format!("hfa pack t -o '{url}'")).exits(0).silently();
    assert_reads_as_the_file(&moto.sandbox, &aws(&moto.address), url);
    let script = format!(
        "hfa repair '{url}' -o s3://bucket/copy; hfa repair s3://bucket/copy -o - | cmp - t.hfa
         TMPDIR=$PWD HFA_S3_PART_MIB=100 hfa export t.hfa t/text -o s3://bucket/tar
         hfa import s3://bucket/tar -o s3://bucket/old; hfa list s3://bucket/old"
    );
    moto.run(&script).exits(0).silently().prints("t/text\n");
    moto.run("hfa list s3://bucket/none").exits(2).says("s3://bucket/none").says("NoSuchKey");
    moto.run("hfa pack t -o s3://none/a").exits(2).says("cannot write").says("NoSuchBucket");
}

fn an_object_is_replaced_only_by_force(moto: &Moto) {
    moto.run("hfa pack t/note -o s3://bucket/old").exits(2).says("already exists").says("-f");
    moto.run("hfa repair s3://bucket/old -fo s3://bucket/old").exits(2).says("is the input too");
    moto.run("hfa pack t/note -fo s3://bucket/old; hfa list s3://bucket/old").prints("t/note\n");

    // Another writer takes the name meanwhile.
    let slow = moto.start_packing("-o s3://bucket/race");
    moto.run("hfa pack t/note -o s3://bucket/race").exits(0);
    Run::new("the slow one", slow.wait_with_output().unwrap()).exits(2).says("already exists");
    moto.run("hfa list s3://bucket/race").prints("t/note\n");
}

fn a_failure_leaves_the_old_object(moto: &Moto) {
    moto.run("hfa pack none -fo s3://bucket/old").exits(2);
    moto.run("hfa pack t --verify -fo s3://bucket/old").exits(2).says("cannot be read back");
    moto.run("hfa export t.hfa -o - | head -c 8M > cut.tar").silently();
    let import = moto.run("hfa import cut.tar -fo s3://bucket/old").says("cut.tar");
    assert_ne!(import.code, Some(0));
    assert_eq!(moto.open_uploads(), 0);

    let mut child = moto.start_packing("-fo s3://bucket/old");
    let _still_open = child.stdin.take();
    moto.run(&format!("kill -TERM {}", child.id())).exits(0);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.signal(), &*output.stderr), (Some(libc::SIGTERM), &b""[..]));
    moto.run("hfa list s3://bucket/old").prints("t/note\n");
}
