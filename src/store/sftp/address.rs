//! Taking `sftp://[USER@]HOST[:PORT]/PATH` apart, and the `ssh` command that reaches the host.

use std::process::Command;
use std::time::Duration;

use crate::store::retry::Fault;

/// An account on a server. Its parts cannot pass for options of `ssh`, or for words of a shell.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Address {
    user: Option<String>,
    host: String,
    port: Option<u16>,
}

impl Address {
    /// Returns the address and the path of `url`. The path is relative if it is in the home folder.
    pub(super) fn parse(url: &str) -> Result<(Self, &str), Fault> {
        let rest = url.strip_prefix("sftp://").unwrap_or(url);
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (user, host) = match authority.rsplit_once('@') {
            Some((user, host)) => (Some(user), host),
            None => (None, authority),
        };
        let (host, port) = match host.rsplit_once(':').filter(|_| !host.ends_with(']')) {
            Some((host, port)) => (host, Some(port)),
            None => (host, None),
        };
        let bad_port = |_| {
            Fault::permanent("the port in sftp://HOST[:PORT]/PATH must be a number up to 65535")
        };
        let port = port.map(str::parse).transpose().map_err(bad_port)?;
        if user.is_some_and(|user| user.contains(':')) {
            return Err(Fault::permanent("ssh takes no password in a URL; give it a key"));
        }
        if !user.is_none_or(|user| is_plain(user, "._-@+=")) {
            return Err(Fault::permanent(
                "the user's name is not valid here; ssh's configuration takes any",
            ));
        }
        let (host, punctuation) = match host.strip_prefix('[').and_then(|ip| ip.strip_suffix(']')) {
            Some(ip) => (ip, ":.%"),
            None => (host, "._-+"),
        };
        if !is_plain(host, punctuation) {
            return Err(Fault::permanent("the host's name is not valid"));
        }
        let path = match path.strip_prefix("/~/").map(|path| path.trim_start_matches('/')) {
            Some("") => ".",
            Some(in_home) => in_home,
            None if path == "/~" => ".",
            None if path.is_empty() => "/",
            None => path,
        };
        Ok((Self { user: user.map(String::from), host: host.into(), port }, path))
    }

    /// The user's own `ssh`, told to start SFTP and nothing else.
    pub(super) fn ssh(&self, may_prompt: bool, timeout: Duration) -> Command {
        let mut ssh = Command::new("ssh");
        ssh.args(["-T", "-x", "-a", "-oClearAllForwardings=yes", "-oPermitLocalCommand=no"]);
        ssh.args(["-oRemoteCommand=none", "-oControlMaster=no"]);
        // After three of these without an answer, ssh gives up a dead connection.
        ssh.arg(format!("-oServerAliveInterval={}", (timeout.as_secs() / 3).max(1)));
        ssh.arg(format!("-oConnectTimeout={}", timeout.as_secs().max(1)));
        if !may_prompt {
            ssh.arg("-oBatchMode=yes");
        }
        if let Some(user) = &self.user {
            ssh.args(["-l", user]);
        }
        if let Some(port) = self.port {
            ssh.args(["-p", &port.to_string()]);
        }
        ssh.args(["-s", "--", &self.host, "sftp"]);
        ssh
    }
}

fn is_plain(name: &str, punctuation: &str) -> bool {
    !name.is_empty()
        && !name.starts_with('-')
        && name.chars().all(|letter| letter.is_alphanumeric() || punctuation.contains(letter))
}
