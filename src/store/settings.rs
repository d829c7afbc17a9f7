//! The settings of remote stores: from the caller's code, or else from the environment.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

/// Settings for `s3://` URLs. What is not set here comes from the AWS variables and files.
///
/// ```
/// use hfa::{Context, S3Settings};
///
/// let settings = S3Settings::new().endpoint("https://s3.example.com").region("garage");
/// let context = Context::new().s3(settings.credentials("key id", "secret", None));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct S3Settings {
    /// Values that override the environment variables of the same names. An empty one means unset.
    variables: HashMap<&'static str, String>,
    /// The names and values of the headers for each new object.
    headers: Vec<(String, String)>,
}

impl S3Settings {
    /// Creates settings that take everything from the AWS variables and files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the URL of a store other than Amazon's.
    pub fn endpoint(self, url: &str) -> Self {
        self.with("AWS_ENDPOINT_URL_S3", url)
    }

    /// Sets the region that requests are signed for.
    pub fn region(self, region: &str) -> Self {
        self.with("AWS_REGION", region)
    }

    /// Sets the access key, with its session token if it is a temporary one.
    pub fn credentials(self, key_id: &str, secret: &str, token: Option<&str>) -> Self {
        self.with("AWS_ACCESS_KEY_ID", key_id)
            .with("AWS_SECRET_ACCESS_KEY", secret)
            .with("AWS_SESSION_TOKEN", token.unwrap_or_default())
    }

    /// Takes what is not set here from this profile of the AWS files.
    pub fn profile(self, name: &str) -> Self {
        self.with("AWS_PROFILE", name)
    }

    /// Also trusts the certificates in this PEM file.
    pub fn ca_bundle(self, path: &str) -> Self {
        self.with("AWS_CA_BUNDLE", path)
    }

    /// Sets the size of an upload's parts, from 5 to 5120 MiB.
    pub fn part_mib(self, mib: u32) -> Self {
        self.with("HFA_S3_PART_MIB", &mib.to_string())
    }

    /// Sends a header with each new object, such as `x-amz-storage-class` or those of Object Lock.
    /// One that is not valid, or that hfa must set itself, is an error once a URL is used.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    #[cfg(feature = "network")]
    pub(super) fn headers(&self) -> &[(String, String)] {
        &self.headers
    }

    fn with(mut self, name: &'static str, value: &str) -> Self {
        self.variables.insert(name, value.into());
        self
    }

    /// The value set here for `name`, or else that environment variable. An empty value is `None`.
    /// Spaces around it are dropped, such as the end of a line in a file from Windows.
    #[cfg(feature = "network")]
    pub(super) fn get(&self, name: &str) -> Option<String> {
        self.variables
            .get(name)
            .cloned()
            .or_else(|| variable(name))
            .map(|value| value.trim().to_owned())
            .filter(|value| !value.is_empty())
    }
}

/// Shows no values, since some are secret.
impl fmt::Debug for S3Settings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("S3Settings").field(&self.variables.keys()).finish()
    }
}

/// A server that is joining parts or syncing a file may be silent this many times as long as usual.
#[cfg(feature = "network")]
pub(super) const SLOW_FACTOR: u32 = 20;

/// How long a server may be silent.
#[cfg(feature = "network")]
pub(super) fn network_timeout() -> Result<std::time::Duration, String> {
    const NAME: &str = "HFA_NETWORK_TIMEOUT";
    let is_sensible = |seconds: &f64| (0.001..=1e6).contains(seconds);
    let seconds = number(NAME, variable(NAME), "a number of seconds", is_sensible)?;
    Ok(std::time::Duration::from_secs_f64(seconds.unwrap_or(30.0)))
}

/// How a run reaches its remote stores.
#[derive(Clone, Default)]
#[cfg_attr(not(feature = "network"), allow(dead_code, reason = "only URLs read them"))]
pub(crate) struct NetworkSettings {
    pub(crate) s3: S3Settings,
    /// The limit for all connections together, or 0 for none.
    pub(crate) bytes_per_second: u64,
    /// The shell line that takes the place of `ssh`, if the caller has set one.
    pub(crate) sftp_command: Option<String>,
}

/// An environment variable that names a path, unless it is empty.
pub(super) fn path_variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// An environment variable, unless it is empty.
pub(super) fn variable(name: &str) -> Option<String> {
    path_variable(name).map(|value| value.to_string_lossy().into())
}

/// Parses the `value` of the setting `name` as a number that passes `is_valid`. The error says that
/// the setting must be `expected`.
pub(super) fn number<T: FromStr>(
    name: &str,
    value: Option<String>,
    expected: &str,
    is_valid: impl Fn(&T) -> bool,
) -> Result<Option<T>, String> {
    let parse = |text: String| {
        text.parse().ok().filter(is_valid).ok_or_else(|| format!("{name} must be {expected}"))
    };
    value.map(parse).transpose()
}
