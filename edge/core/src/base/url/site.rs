//! The pieces of an absolute URL.

use super::redact::redact;
use super::spelling::bad_request;
use crate::base::reason::Refusal;
use crate::base::text::quoted;

/// Scheme, host and port in normal form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    pub scheme: String,
    pub host: String,
    /// Empty for the scheme's default.
    pub port: String,
}

impl Site {
    pub fn authority(&self) -> String {
        if self.port.is_empty() { self.host.clone() } else { format!("{}:{}", self.host, self.port) }
    }
}

impl std::fmt::Display for Site {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}://{}", self.scheme, self.authority())
    }
}

/// The pieces of an absolute URL, undecoded.
#[derive(Clone, Copy, Debug)]
pub struct UrlParts<'a> {
    pub scheme: &'a str,
    pub authority: &'a str,
    /// Path and query.
    pub target: &'a str,
}

impl<'a> UrlParts<'a> {
    pub fn split(url: &'a str) -> Option<Self> {
        let (scheme, rest) = url.split_once(':')?;
        let rest = rest.strip_prefix("//")?;
        let end = rest.bytes().position(|byte| matches!(byte, b'/' | b'?' | b'#'));
        let (authority, target) = rest.split_at_checked(end.unwrap_or(rest.len()))?;
        scheme.bytes().all(|byte| byte.is_ascii_alphabetic()).then_some(Self { scheme, authority, target })
    }

    pub fn site(&self) -> Result<Site, Refusal> {
        let scheme = self.scheme.to_ascii_lowercase();
        let default_port = match scheme.as_str() {
            "http" => 80,
            "https" => 443,
            _ => return Err(bad_request("the scheme is neither http nor https")),
        };
        let (host, port) = match self.authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port),
            _ => (self.authority, ""),
        };
        let port = match port.parse::<u16>() {
            Ok(number) if number != default_port => number.to_string(),
            Err(_) if !port.is_empty() => return Err(bad_request("the port is not a number up to 65535")),
            _ => String::new(),
        };
        let is_host_byte =
            |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'[' | b']' | b':');
        if host.is_empty() || host.len() > 255 || !host.bytes().all(is_host_byte) {
            return Err(bad_request(format!("{} is not a host name", quoted(&redact(host)))));
        }
        Ok(Site { scheme, host: host.to_ascii_lowercase(), port })
    }
}
