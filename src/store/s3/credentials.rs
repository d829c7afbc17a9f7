//! Finding the keys that sign requests, and renewing those that expire.

use std::process::Stdio;
use std::sync::Mutex;

use jiff::{SignedDuration, Timestamp};
use rusty_s3::Credentials;

use super::profile::Profile;
use crate::base::cache::lock;
use crate::error::describe;
use crate::os;
use crate::store::http::client::{
    Client, Headers, Request, invalid_url, status_fault, text, web_url,
};
use crate::store::retry::Fault;
use crate::store::settings::variable;

/// Keys are renewed this long before they expire, so that a request does not outlive them.
const MARGIN: SignedDuration = SignedDuration::from_mins(4);

/// Where keys come from.
pub(super) enum Provider {
    /// Requests go unsigned, which serves for a public bucket.
    Nobody,
    Fixed(Credentials),
    /// Keys that expire: from a profile's `credential_process`, or without such a command from the
    /// metadata service of an instance or a container.
    Leased {
        command: Option<String>,
        lease: Mutex<Option<Lease>>,
    },
}

/// Keys that a provider has handed out.
pub(super) struct Lease {
    credentials: Credentials,
    expires: Option<Timestamp>,
}

impl Provider {
    pub(super) fn choose(
        profile: &Profile,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, Fault> {
        let in_environment = fixed(|name| variable(&name.to_ascii_uppercase()));
        if let Some(provider) = in_environment.transpose() {
            return provider;
        }
        // Such a profile's own keys are only a means to get others.
        let needs_sign_in = ["role_arn", "sso_session", "sso_start_url", "login_session"];
        if let Some(setting) = needs_sign_in.iter().find(|name| profile.get(name).is_some())
            && profile.get("credential_process").is_none()
        {
            return Err(Fault::permanent(format!(
                "hfa cannot follow the AWS profile's {setting}; use a profile with \
                 `credential_process = aws configure export-credentials --profile NAME`"
            )));
        }
        Ok(match (fixed(|name| profile.get(name))?, profile.get("credential_process")) {
            (Some(provider), _) => provider,
            (None, Some(command)) => {
                Self::Leased { command: Some(command), lease: Mutex::default() }
            }
            _ if variable("HFA_INSTANCE_METADATA").is_some_and(|value| value == "1") => {
                Self::Leased { command: None, lease: Mutex::default() }
            }
            _ => Self::Nobody,
        })
    }

    pub(super) fn credentials(&self, client: &Client) -> Result<Option<Credentials>, Fault> {
        let (command, mut lease) = match self {
            Self::Nobody => return Ok(None),
            Self::Fixed(credentials) => return Ok(Some(credentials.clone())),
            Self::Leased { command, lease } => (command.as_deref(), lock(lease)),
        };
        let lasts = |expires| Timestamp::now().duration_until(expires) > MARGIN;
        if !lease.as_ref().is_some_and(|lease| lease.expires.is_none_or(lasts)) {
            let document = match command {
                Some(command) => run(command)?,
                None => ask_metadata_service(client)?,
            };
            let message = "the credential process or metadata service gave no AWS keys";
            *lease = Some(Lease::parse(&document).ok_or_else(|| Fault::permanent(message))?);
        }
        Ok(lease.as_ref().map(|lease| lease.credentials.clone()))
    }
}

impl Lease {
    fn parse(document: &str) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_str(document).ok()?;
        let field = |name| json.get(name)?.as_str().map(String::from);
        let token = field("SessionToken").or_else(|| field("Token"));
        Some(Self {
            credentials: keys(field("AccessKeyId")?, field("SecretAccessKey")?, token),
            expires: field("Expiration").map(|time| time.parse()).transpose().ok()?,
        })
    }
}

fn keys(id: String, secret: String, token: Option<String>) -> Credentials {
    match token {
        Some(token) => Credentials::new_with_token(id, secret, token),
        None => Credentials::new(id, secret),
    }
}

fn fixed(get: impl Fn(&str) -> Option<String>) -> Result<Option<Provider>, Fault> {
    match (get("aws_access_key_id"), get("aws_secret_access_key")) {
        (Some(id), Some(secret)) => {
            Ok(Some(Provider::Fixed(keys(id, secret, get("aws_session_token")))))
        }
        (None, None) => Ok(None),
        _ => Err(Fault::permanent("only one of the AWS access key's id and secret is set")),
    }
}

/// Runs a `credential_process` and returns its output. Messages leave out the command, as its
/// arguments may be secret.
fn run(command: &str) -> Result<String, Fault> {
    let failure = |why| Fault::permanent(format!("the profile's credential_process failed: {why}"));
    let mut shell = os::system_shell_command(command.as_ref());
    // Standard input may be the data that is packed.
    shell.stdin(Stdio::null()).stderr(Stdio::inherit());
    let output = shell.output().map_err(|cause| failure(describe(&cause)))?;
    if !output.status.success() {
        return Err(failure(output.status.to_string()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// Asks a container's service if the environment names one, or else EC2's, by IMDSv2.
fn ask_metadata_service(client: &Client) -> Result<String, Fault> {
    let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    let container = relative.map(|path| format!("http://169.254.170.2{path}"));
    if let Some(url) = container.or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")) {
        let read = |path: String| {
            std::fs::read_to_string(&path)
                .map_err(|cause| Fault::permanent(format!("{path}: {}", describe(&cause))))
        };
        let token = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(read).transpose()?;
        let token = token.or_else(|| variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"));
        let header = token.as_ref().map(|token| ("authorization", token.trim()));
        return ask(client, "GET", &url, header.as_slice());
    }
    let service = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT");
    let service = service.as_deref().unwrap_or("http://169.254.169.254").trim_end_matches('/');
    let lifetime = [("x-aws-ec2-metadata-token-ttl-seconds", "60")];
    let token = ask(client, "PUT", &format!("{service}/latest/api/token"), &lifetime)?;
    let headers = [("x-aws-ec2-metadata-token", token.trim())];
    let roles = format!("{service}/latest/meta-data/iam/security-credentials/");
    let role = ask(client, "GET", &roles, &headers)?;
    ask(client, "GET", &format!("{roles}{}", role.trim()), &headers)
}

fn ask(client: &Client, method: &str, url: &str, headers: Headers<'_>) -> Result<String, Fault> {
    let (url, mut nothing) = (web_url(url).ok_or_else(invalid_url)?, std::io::empty());
    let body = (method == "PUT").then_some((0, &mut nothing as _));
    let outcome =
        client.send(Request { method, body, ..Request::get(&url, headers) }).and_then(|reply| {
            if reply.status().is_success() { text(reply) } else { Err(status_fault(&reply)) }
        });
    // The kind and status are dropped, or the service's "not found" would pass for the object's.
    outcome.map_err(|Fault { message, retry_after, .. }| Fault {
        retry_after,
        ..Fault::permanent(format!("the metadata service gave no keys: {message}"))
    })
}
