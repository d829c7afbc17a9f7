//! Reading from a real web server.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use super::{Daemon, assert_reads_as_the_file, free_address, sandbox};
use crate::support::Sandbox;
use crate::support::tools::need;

fn start(sandbox: &Sandbox, address: &str, listen: &str, more: &str) -> Daemon {
    let temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporaries = temporaries.map(|name| format!("{name}_temp_path tmp;")).concat();
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
         http {{ access_log off; gzip on; gzip_types *; {temporaries}
                 server {{ listen {address} {listen}; root .; {more} }} }}"
    );
    sandbox.write("nginx.conf", config);
    Daemon::start(sandbox, "nginx -p $PWD -c nginx.conf -e stderr", address)
}

#[test]
fn every_reading_command_takes_a_url() {
    need!("nginx");
    let (sandbox, address) = (sandbox(), free_address());
    sandbox.write("users", "me:{PLAIN}se/cret\n");
    let locations = "location /whole/ { alias ./; max_ranges 0; }
                     location /private/ { alias ./; auth_basic x; auth_basic_user_file users; }
                     location /moved { return 302 /private/t.hfa; }";
    let _nginx = start(&sandbox, &address, "", locations);
    for url in ["ADDRESS/t.hfa", "ADDRESS/whole/t.hfa", "me:se%2Fcret@ADDRESS/moved"] {
        let url = format!("http://{}", url.replace("ADDRESS", &address));
        assert_reads_as_the_file(&sandbox, "", &url);
    }
    let at = format!("U=http://{address};");
    sandbox.ok(&format!(
        "{at} hfa repair $U/t.hfa -o - | cmp - t.hfa
         hfa export t.hfa -o t.tar; hfa import $U/t.tar -o - | hfa diff -; touch empty"
    ));
    sandbox.run(&format!("{at} hfa list $U/empty")).exits(4).says("it is empty");
    sandbox.run(&format!("{at} hfa list $U/none")).exits(2).says("/none: cannot read").says("404");
    sandbox.run(&format!("{at} hfa list $U/private/t.hfa")).exits(2).says("401");
    sandbox.run(&format!("{at} hfa pack t -o $U/new.hfa")).exits(2).says("only s3://");

    // Damage on the server is damage, and parity mends it from there.
    sandbox.ok("hfa pack t -o p.hfa --parity 5%; cp p.hfa bad.hfa
                printf rot | dd of=bad.hfa bs=1 seek=5000000 conv=notrunc status=none");
    sandbox.run(&format!("{at} hfa verify $U/bad.hfa")).exits(4).says("is repairable");
    sandbox.run(&format!("{at} hfa repair $U/bad.hfa -o - | cmp - p.hfa")).exits(0);
}

#[test]
fn tls_trusts_a_private_authority_only_when_told_to() {
    need!("nginx", "openssl");
    let (sandbox, address) = (sandbox(), free_address());
    sandbox.ok("new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        for ca in ca other; do $new -subj /CN=$ca -keyout $ca.key -out $ca.pem 2> /dev/null; done
        $new -subj /CN=server -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem 2> /dev/null \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
        mkdir bucket; ln t.hfa bucket");
    let more = format!(
        "ssl_certificate cert.pem; ssl_certificate_key key.pem;
         location /plain {{ return 302 http://{address}/t.hfa; }}"
    );
    let _nginx = start(&sandbox, &address, "ssl", &more);
    let url = format!("https://{address}");
    assert_reads_as_the_file(&sandbox, "export SSL_CERT_FILE=ca.pem;", &format!("{url}/t.hfa"));
    let list = |ca: &str, url: &str| sandbox.run(&format!("SSL_CERT_FILE={ca} hfa list {url}"));
    list("other.pem", &format!("{url}/t.hfa")).exits(2).says("unknown authority");
    list("none.pem", &format!("{url}/t.hfa")).exits(2).says("no certificates");
    list("ca.pem", &format!("{url}/plain")).exits(2).says("from https to plain http");
    list("ca.pem", &url.replace("127.0.0.1", "localhost")).exits(2).says("not valid for name");
    sandbox.ok(&format!(
        "HOME=$PWD AWS_ENDPOINT_URL={url} AWS_CA_BUNDLE=ca.pem hfa verify s3://bucket/t.hfa"
    ));
}

#[test]
fn a_self_signed_certificate_is_accepted_only_if_it_is_trusted_and_has_the_name() {
    need!("nginx", "openssl");
    let (sandbox, address) = (Sandbox::with_archive(), free_address());
    let _nginx = start_self_signed(&sandbox, &address);
    let verify = |trusted: &str, address: &str| {
        sandbox.run(&format!("SSL_CERT_FILE={trusted} hfa verify https://{address}/t.hfa"))
    };
    verify("own.pem", &address).exits(0);
    verify("other.pem", &address).exits(2).says("SSL_CERT_FILE");
    verify("own.pem", &address.replace("127.0.0.1", "localhost"))
        .exits(2)
        .says("not valid for name");
}

#[test]
fn a_garbled_tls_record_is_asked_for_again() {
    need!("nginx", "openssl");
    let (sandbox, address) = (sandbox(), free_address());
    let _nginx = start_self_signed(&sandbox, &address);
    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/t.hfa", relay.local_addr().unwrap());
    thread::spawn(move || -> io::Result<()> {
        for (number, client) in relay.incoming().enumerate() {
            let (mut client, mut server) = (client?, TcpStream::connect(&address)?);
            let (mut requests, mut to_server) = (client.try_clone()?, server.try_clone()?);
            thread::spawn(move || io::copy(&mut requests, &mut to_server));
            thread::spawn(move || {
                // This is past the handshake, and in the record that has the reply's head.
                if number == 0 {
                    io::copy(&mut Read::take(&mut server, 5000), &mut client)?;
                    client.write_all(b"?")?;
                }
                io::copy(&mut server, &mut client)
            });
        }
        Ok(())
    });
    let verify = sandbox.run(&format!("HFA_LOG=debug SSL_CERT_FILE=own.pem hfa verify {url}"));
    verify.exits(0).says("TLS failed");
}

/// Starts a server with the certificate `own.pem`, and also makes `other.pem`.
fn start_self_signed(sandbox: &Sandbox, address: &str) -> Daemon {
    sandbox.ok("for name in own other; do
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=store \
            -addext subjectAltName=IP:127.0.0.1 -keyout $name.key -out $name.pem 2> /dev/null
        done");
    let more = "ssl_certificate own.pem; ssl_certificate_key own.key;";
    start(sandbox, address, "ssl", more)
}
