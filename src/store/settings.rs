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

    fn with(mut self, name: &'static str, value: &str) -> Self {
        self.variables.insert(name, value.into());
        self
    }

    /// The value set here for `name`, or else that environment variable. An empty value is `None`.
    #[cfg(feature = "network")]
    pub(super) fn get(&self, name: &str) -> Option<String> {
        self.variables
            .get(name)
            .cloned()
            .or_else(|| variable(name))
            .filter(|value| !value.is_empty())
    }
}

/// Shows no values, since some are secret.
impl fmt::Debug for S3Settings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("S3Settings").field(&self.variables.keys()).finish()
    }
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
