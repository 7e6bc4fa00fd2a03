//! The cookie in which a token is handed to a player.

use super::grant::Grant;

/// Browsers drop a larger cookie.
pub(crate) const MOST_COOKIE_BYTES: usize = 4096;
/// They ignore a longer `Path`.
const MOST_COOKIE_PATH_BYTES: usize = 1024;

/// A `Set-Cookie` value. The issuer's `parameters` take the place of ours of the same name.
pub(crate) fn cookie(grant: &Grant, name: &str, token: &str, seconds: Option<i64>, parameters: &[String]) -> String {
    // As narrow as can be, so that two titles in one browser do not overwrite each other's token.
    let path = grant.path_prefix().map_or_else(|| grant.title_folder().into(), |prefix| prefix + "/");
    // Browsers compare it byte for byte with the URL as the player spells it.
    let fits = grant.requested.starts_with(&path) && path.len() <= MOST_COOKIE_PATH_BYTES;
    let mut ours = vec![format!("Path={}", if fits { &path } else { "/" }), "HttpOnly".into()];
    ours.extend(seconds.map(|seconds| format!("Max-Age={seconds}")));
    if grant.url.site.scheme == "https" {
        // `Partitioned` keeps it working where third-party cookies are blocked.
        ours.extend(["Secure", "SameSite=None", "Partitioned"].map(String::from));
    }
    let key = |attribute: &str| attribute.split('=').next().unwrap_or_default().trim().to_ascii_lowercase();
    ours.retain(|attribute| !parameters.iter().any(|theirs| key(theirs) == key(attribute)));
    [vec![format!("{name}={token}")], ours, parameters.to_vec()].concat().join("; ")
}
