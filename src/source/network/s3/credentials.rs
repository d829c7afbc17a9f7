//! Finding the keys that sign requests, and renewing those that expire.

use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};
use rusty_s3::Credentials;

use super::profile::Profile;
use crate::source::network::client::{Headers, Request, invalid_url, text, web_url};
use crate::source::network::fault::{Fault, plain};
use crate::source::network::variable;

/// Keys are renewed this long before they expire, so that a request does not outlive them.
const MARGIN: SignedDuration = SignedDuration::from_mins(4);

/// Where keys come from.
#[derive(Clone, PartialEq)]
pub(super) enum Provider {
    /// Requests go unsigned, which serves for a public bucket.
    Nobody,
    Fixed(Credentials),
    /// A profile's `credential_process`.
    Process(String),
    /// The metadata service of an instance or a container.
    Metadata,
}

/// Keys that a provider has handed out.
struct Lease {
    provider: Provider,
    credentials: Credentials,
    expires: Option<Timestamp>,
}

impl Provider {
    pub(super) fn choose(profile: &Profile) -> Result<Self, Fault> {
        let in_environment = fixed(|name| variable(&name.to_ascii_uppercase()));
        if let Some(provider) = in_environment.transpose() {
            return provider;
        }
        // Such a profile's own keys are only a means to get others.
        let needs_sign_in = ["role_arn", "sso_session", "sso_start_url", "login_session"];
        if let Some(setting) = needs_sign_in.iter().find(|name| profile.get(name).is_some())
            && profile.get("credential_process").is_none()
        {
            return Err(Fault::lasting(format!(
                "hfa cannot follow the AWS profile's {setting}; use a profile with \
                 `credential_process = aws configure export-credentials --profile NAME`"
            )));
        }
        Ok(match (fixed(|name| profile.get(name))?, profile.get("credential_process")) {
            (Some(provider), _) => provider,
            (None, Some(command)) => Self::Process(command),
            _ if variable("HFA_INSTANCE_METADATA").is_some_and(|it| it == "1") => Self::Metadata,
            _ => Self::Nobody,
        })
    }

    pub(super) fn credentials(&self) -> Result<Option<Credentials>, Fault> {
        /// One for the process, so that a chain of bases asks once.
        static LEASE: Mutex<Option<Lease>> = Mutex::new(None);
        let command = match self {
            Self::Nobody => return Ok(None),
            Self::Fixed(credentials) => return Ok(Some(credentials.clone())),
            Self::Process(command) => Some(command),
            Self::Metadata => None,
        };
        let mut lease = LEASE.lock().unwrap_or_else(PoisonError::into_inner);
        let holds = |lease: &Lease| {
            let lasts = |expires| Timestamp::now().duration_until(expires) > MARGIN;
            lease.provider == *self && lease.expires.is_none_or(lasts)
        };
        if !lease.as_ref().is_some_and(holds) {
            let document = command.map_or_else(ask_metadata_service, |it| run(it))?;
            let message = "the credential process or metadata service gave no AWS keys";
            *lease = Some(self.parse(&document).ok_or_else(|| Fault::lasting(message))?);
        }
        Ok(lease.as_ref().map(|lease| lease.credentials.clone()))
    }

    fn parse(&self, document: &str) -> Option<Lease> {
        let json: serde_json::Value = serde_json::from_str(document).ok()?;
        let field = |name| json.get(name)?.as_str().map(String::from);
        let token = field("SessionToken").or_else(|| field("Token"));
        Some(Lease {
            provider: self.clone(),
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
        _ => Err(Fault::lasting("only one of the AWS access key's id and secret is set")),
    }
}

/// The command is left out of messages, as its arguments may be secret.
fn run(command: &str) -> Result<String, Fault> {
    let failure = |why| Fault::lasting(format!("the profile's credential_process failed: {why}"));
    let mut shell = Command::new("/bin/sh");
    // Standard input may be the data that is packed.
    shell.args(["-c", command]).stdin(Stdio::null()).stderr(Stdio::inherit());
    let output = shell.output().map_err(|cause| failure(plain(&cause)))?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into()),
        false => Err(failure(output.status.to_string())),
    }
}

/// Asks a container's service if the environment names one, or else EC2's, by IMDSv2.
fn ask_metadata_service() -> Result<String, Fault> {
    let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    let container = relative.map(|path| format!("http://169.254.170.2{path}"));
    if let Some(url) = container.or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")) {
        let read = |path: String| {
            std::fs::read_to_string(&path)
                .map_err(|cause| Fault::lasting(format!("{path}: {}", plain(&cause))))
        };
        let token = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(read).transpose()?;
        let token = token.or_else(|| variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"));
        return ask("GET", &url, token.as_ref().map(|it| ("authorization", it.trim())).as_slice());
    }
    let service = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT");
    let service = service.as_deref().unwrap_or("http://169.254.169.254").trim_end_matches('/');
    let lifetime = [("x-aws-ec2-metadata-token-ttl-seconds", "60")];
    let token = ask("PUT", &format!("{service}/latest/api/token"), &lifetime)?;
    let headers = [("x-aws-ec2-metadata-token", token.trim())];
    let roles = format!("{service}/latest/meta-data/iam/security-credentials/");
    let role = ask("GET", &roles, &headers)?;
    ask("GET", &format!("{roles}{}", role.trim()), &headers)
}

fn ask(method: &str, url: &str, headers: Headers<'_>) -> Result<String, Fault> {
    let (url, mut nothing) = (web_url(url).ok_or_else(invalid_url)?, std::io::empty());
    let body = (method == "PUT").then_some((0, &mut nothing as _));
    let outcome =
        Request { method, body, ..Request::get(&url, headers) }.send().and_then(|reply| {
            if reply.status().is_success() { text(reply) } else { Err(Fault::of_status(&reply)) }
        });
    // Its "not found" must not pass for the object's.
    outcome.map_err(|Fault { message, retry_after, .. }| Fault {
        retry_after,
        ..Fault::lasting(format!("the metadata service gave no keys: {message}"))
    })
}
