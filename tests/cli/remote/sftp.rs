//! Writing to and reading from real SFTP servers: OpenSSH's on loopback, and rclone's on a pipe.

use std::io::Write;
use std::process::Child;

use super::{Daemon, assert_reads_as_the_file, free_address, sandbox, wait_until};
use crate::support::tools::{have, leave_to_root};
use crate::support::{MIB, Run, Sandbox, is_root, noise};

/// A server with the empty folder `files`, and a client's folder whose commands reach it.
struct Account {
    // The server must end before its folder goes, and fields are dropped in this order.
    _daemon: Option<Daemon>,
    server: Sandbox,
    client: Sandbox,
    /// The URL of `files`.
    url: String,
    /// A shell line that speaks SFTP with the server.
    command: String,
    /// The start of a script that reaches the server.
    setup: String,
}

impl Account {
    /// Nothing, after a skip, if OpenSSH is not installed.
    fn openssh() -> Option<Self> {
        Self::openssh_with("")
    }

    /// One whose `internal-sftp` gets `options`. It takes only a key made here, and only for SFTP.
    fn openssh_with(options: &str) -> Option<Self> {
        have(&["sshd", "ssh", "ssh-keygen"]).then_some(())?;
        if !is_root() {
            leave_to_root("sshd refuses an account whose password is locked");
            return None;
        }
        let (server, client, address) = (Sandbox::new(), sandbox(), free_address());
        let (home, port) = (server.path("").display().to_string(), address.split(':').nth(1)?);
        server.ok(&format!(
            "mkdir -p files /run/sshd; for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
             echo \"[127.0.0.1]:{port} $(cat host.pub)\" > known_hosts"
        ));
        let settings = format!(
            "ListenAddress {address}\nHostKey {home}host\nAuthorizedKeysFile {home}user.pub
             PidFile none\nStrictModes no\nUsePAM no\nAuthenticationMethods publickey
             DisableForwarding yes\nSubsystem sftp internal-sftp
             ForceCommand internal-sftp -d {home} {options}\n"
        );
        server.write("sshd_config", settings);
        let daemon = Daemon::start(&server, "$(command -v sshd) -D -e -f sshd_config", &address);
        // ssh finds the user's configuration without HOME, so a script in front of it names another.
        let settings = format!(
            "HostName 127.0.0.1\nIdentityFile {home}user\nIdentityAgent none\nIdentitiesOnly yes
             UserKnownHostsFile {home}known_hosts\nGlobalKnownHostsFile none\n"
        );
        client.write("ssh_config", settings);
        let config = client.path("ssh_config").display().to_string();
        let ssh = format!("{} -F {config}", client.words("command -v ssh"));
        client.write("bin/ssh", format!("#!/bin/sh\nexec {ssh} \"$@\"\n"));
        client.ok("chmod +x bin/ssh");
        let user = server.words("id -un");
        Some(Self {
            _daemon: Some(daemon),
            url: format!("sftp://{user}@backups:{port}/~/files"),
            command: format!("{ssh} -l {user} -p {port} -s backups sftp"),
            setup: "export PATH=$PWD/bin:$PATH;".into(),
            server,
            client,
        })
    }

    /// Nothing, after a skip, if rclone is not installed.
    fn rclone() -> Option<Self> {
        have(&["rclone"]).then_some(())?;
        let server = Sandbox::new();
        server.ok("mkdir files; touch rclone.conf");
        let home = server.path("").display().to_string();
        let command = format!("rclone serve sftp --stdio --config {home}rclone.conf {home}");
        let setup = format!("export HOME=$PWD HFA_SFTP_COMMAND=\"{command}\";");
        let url = "sftp://rclone/files".into();
        Some(Self { _daemon: None, server, client: sandbox(), url, command, setup })
    }

    /// Runs a script in which `$U` is the URL, and `$FILES` the same folder on the server's disk.
    fn run(&self, script: &str) -> Run {
        let files = self.server.path("files");
        self.client.run(&format!(
            "{} U={}; FILES={}; {script}",
            self.setup,
            self.url,
            files.display()
        ))
    }

    fn names(&self) -> String {
        self.server.names("files")
    }

    /// Starts to pack a pipe to `name`, and waits until its unfinished file is on the server.
    fn start_packing(&self, name: &str) -> Child {
        let (setup, url, before) = (&self.setup, &self.url, self.names());
        let mut child =
            self.client.spawn(&format!("bash -c '{setup} exec hfa pack - -j1 -o {url}/{name}'"));
        child.stdin.as_mut().unwrap().write_all(&noise(3, 12 * MIB)).unwrap();
        wait_until("the upload has begun", || self.names() != before);
        child
    }

    /// The start of a script whose first connection runs `first`, in which `serve` is the server.
    fn with_first_connection(&self, first: &str) -> String {
        let serve = format!("serve() {{ {}; }}", self.command);
        let line = format!("{serve}; if mkdir once 2> /dev/null; then {first}; else serve; fi");
        format!("rm -rf once; export HFA_SFTP_COMMAND='{line}';")
    }
}

macro_rules! test_on_each_server {
    ($($check:ident),+ $(,)?) => {$(
        mod $check {
            #[test]
            fn on_openssh() {
                super::Account::openssh().inspect(super::$check);
            }

            #[test]
            fn on_rclone() {
                super::Account::rclone().inspect(super::$check);
            }
        }
    )+};
}

test_on_each_server!(
    it_keeps_the_contract_of_a_store,
    archives_are_written_and_read,
    a_failure_or_a_signal_leaves_nothing,
);

fn it_keeps_the_contract_of_a_store(account: &Account) {
    account.server.ok("mkdir files/'a subfolder is not listed'");
    let context = hfa::Context::new().sftp_command(&account.command);
    let at = |name: &str| hfa::Location::new(format!("{}/{name}", account.url));
    crate::library::stores::check_store(&context, at);
    assert!(context.list(&at("none")).unwrap_err().is_not_found());

    // A name need not be UTF-8. rclone sees the new file only on a new connection.
    account.server.ok(r"rm files/mon; echo > files/$'caf\xe9'");
    assert_eq!(context.sftp_command(&account.command).list(&at("")).unwrap().len(), 1);
}

fn archives_are_written_and_read(account: &Account) {
    account.run("hfa pack t -o \"$U/50%?#.hfa\"; cmp t.hfa $FILES/50*").exits(0).silently();
    assert_reads_as_the_file(
        &account.client,
        &account.setup,
        &format!("{}/50%?#.hfa", account.url),
    );
    account.run("hfa pack t/text -o $U/old --limit-rate 10M").exits(0).silently();
    account.run("hfa pack t/note -o $U/old").exits(2).says("already exists").says("-f");
    account.run("hfa pack t/note -fo $U/old; hfa list $U/old").exits(0).prints("t/note\n");
    account.run("hfa list $U/none").exits(2).says("/files/none: cannot read");
    account.run("hfa pack t -o $U/none/a").exits(2).says("/files/none/a: cannot write");
    account.run("hfa pack t -fo $U").exits(2).says("not a regular file");
    assert_eq!(account.names(), "50%?#.hfa old");
}

/// rclone keeps what it has listed for minutes, and so would miss the other file.
#[test]
fn a_name_that_is_taken_meanwhile_is_not_replaced() {
    let Some(account) = Account::openssh() else { return };
    let slow = account.start_packing("race");
    // This one must also spare the unfinished file of the other.
    account.run("hfa pack t/note -o $U/other").exits(0);
    account.server.write("files/race", "first");
    Run::new("the slow one", slow.wait_with_output().unwrap()).exits(2).says("already exists");
    assert_eq!(account.server.read("files/race"), b"first");
}

fn a_failure_or_a_signal_leaves_nothing(account: &Account) {
    account.run("hfa pack none -o $U/a").exits(2);
    let mut child = account.start_packing("a");
    let _still_open = child.stdin.take();
    account.run(&format!("kill -TERM {}", child.id())).exits(0);
    child.wait().unwrap();
    assert_eq!(account.names(), "");
}

#[test]
fn the_next_upload_clears_away_what_a_killed_one_left() {
    let Some(account) = Account::openssh() else { return };
    let mut child = account.start_packing("a");
    child.kill().and_then(|()| child.wait()).unwrap();
    let of_other_host = |process| format!(".hfa-0123456789abcdef-{process}-0123456789abcdef.tmp");
    let (old, recent) = (of_other_host(1), of_other_host(child.id()));
    account
        .server
        .ok(&format!("cd files; touch {recent}; touch -d '2 days ago' {old} .hfa-mine.tmp"));
    account.run("hfa pack t/note -o $U/a").exits(0).silently();
    assert_eq!(account.names(), format!("{recent} .hfa-mine.tmp a"));
}

#[test]
fn a_lost_connection_is_made_again() {
    let Some(account) = Account::openssh() else { return };
    let cut_input = account.with_first_connection("stdbuf -o0 head -c 6M | serve");
    let pack = format!("{cut_input} HFA_LOG=debug hfa pack t -o $U/a; cmp t.hfa $FILES/a");
    account.run(&pack).exits(0).says("resuming an upload");
    let cut_output = account.with_first_connection("serve | stdbuf -o0 head -c 3M");
    account
        .run(&format!("{cut_output} HFA_LOG=debug hfa verify $U/a"))
        .exits(0)
        .says("trying again");
}

#[test]
fn bytes_that_a_crash_of_the_server_has_lost_are_noticed() {
    let Some(account) = Account::openssh() else { return };
    let spoil = "dd if=/dev/zero count=1 conv=notrunc status=none of=$(echo $FILES/.hfa-*)";
    for crash in [spoil, "truncate -s 0 $FILES/.hfa-*"] {
        let setup =
            account.with_first_connection(&format!("stdbuf -o0 head -c 6M | serve; {crash}"));
        let pack = account.run(&format!("export FILES; {setup} hfa pack t -o $U/a"));
        pack.exits(2).says("no longer has all the bytes");
        assert_eq!(account.names(), "");
    }
}

#[test]
fn the_reason_for_a_refusal_is_given() {
    let Some(account) = Account::openssh_with("-R") else { return };
    account.run("hfa pack t -o $U/a").exits(2).says("the server answered: Permission denied");
    // Off a terminal, ssh asks nobody whether to trust a host.
    account.server.ok(": > known_hosts");
    let refusal = account.run("hfa list $U/a").exits(2).says("Host key verification failed");
    assert!(!refusal.stderr.contains("tried"), "{}", refusal.stderr);
}

#[test]
fn a_command_that_speaks_no_sftp_is_an_error() {
    let sandbox = Sandbox::new().with_variable("HFA_NETWORK_RETRIES", 0);
    for (settings, cause) in [
        ("HFA_SFTP_COMMAND='echo Welcome; cat'", "shell prints something"),
        ("HFA_SFTP_COMMAND='echo No such remote >&2'", "could not connect: No such remote"),
        ("HFA_SFTP_COMMAND='cat > /dev/null' HFA_NETWORK_TIMEOUT=0.1", "timed out"),
    ] {
        sandbox.run(&format!("{settings} hfa list sftp://host/a")).exits(2).says(cause);
    }
}

#[test]
fn no_name_passes_for_an_option_of_ssh() {
    let sandbox = Sandbox::new().with_variable("HFA_NETWORK_RETRIES", 0);
    sandbox.write("bin/ssh", "#!/bin/sh\necho \"$@\" > arguments\n");
    let list = |url: &str| {
        sandbox.run(&format!("chmod +x bin/ssh; PATH=$PWD/bin:$PATH hfa list 'sftp://{url}'"))
    };
    for (url, cause) in [
        ("-V/a", "host's name"),
        ("a b/a", "host's name"),
        ("/a", "host's name"),
        ("-V@host/a", "user's name"),
        ("me:secret@host/a", "no password"),
        ("host:folder/a", "must be a number"),
    ] {
        assert!(!list(url).exits(2).says(cause).stderr.contains("secret"));
    }
    assert!(!sandbox.has("arguments"));
    list("me@mail@[::1]:22/a").exits(2);
    let arguments = sandbox.words("cat arguments");
    assert!(arguments.ends_with("-oBatchMode=yes -l me@mail -p 22 -s -- ::1 sftp"), "{arguments}");
}

#[cfg(feature = "encryption")]
#[test]
fn an_empty_machine_restores_a_night() {
    for account in [Account::openssh, Account::rclone].iter().filter_map(|start| start()) {
        let setup = format!("export HFA_SFTP_COMMAND='{}';", account.command);
        super::encrypted::fire_drill(&format!("{}/nights", account.url), &setup, &setup);
    }
}

#[test]
fn a_prune_on_the_server_passes_over_an_upload_that_is_under_way() {
    let Some(account) = Account::openssh() else { return };
    let backup = "hfa backup t/note --state state -o $U --time";
    account.run(&format!("{backup} 2020-01-01; {backup} 2020-01-02")).exits(0);
    let upload = account.start_packing("a");
    account.run("hfa prune $FILES --keep 1d").exits(0).silently();
    Run::new("the upload", upload.wait_with_output().unwrap()).exits(0);
}

#[test]
fn a_long_listing_is_whole() {
    for account in [Account::openssh, Account::rclone].iter().filter_map(|start| start()) {
        account.server.ok("cd files; seq 1750 | xargs touch");
        let context = hfa::Context::new().sftp_command(&account.command);
        assert_eq!(context.list(&hfa::Location::new(&account.url)).unwrap().len(), 1750);
    }
}

#[test]
fn a_folder_with_volumes_is_verified_and_mounted() {
    let Some(account) = Account::openssh() else { return };
    let setup = format!("export HFA_SFTP_COMMAND='{}';", account.command);
    super::night_reading::check_verify_and_mount(&account.url, &setup, |name| {
        account.server.ok(&format!("rm files/{name}"));
    });
}
