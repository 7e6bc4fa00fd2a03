//! The cookies that servers set (RFC 6265). Each goes back only to the site that set it, whatever its `Domain`.

use url::Url;

const MOST_COOKIES: usize = 50;

#[derive(Default)]
pub(super) struct Jar(Vec<Cookie>);

struct Cookie {
    site: url::Origin,
    path: String,
    name: String,
    value: String,
}

impl Jar {
    /// Takes one `Set-Cookie` line.
    pub fn set(&mut self, url: &Url, line: &str) {
        let mut parts = line.split(';').map(|part| part.split_once('=').unwrap_or((part, "")));
        let Some((name, value)) = parts.next() else { return };
        let attributes: Vec<_> = parts.collect();
        let attribute = |wanted: &str| {
            attributes.iter().rfind(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim())
        };
        let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
        if attribute("secure").is_some() && url.scheme() != "https" && !is_local {
            return;
        }
        let folder = url.path().rsplit_once('/').map(|(folder, _)| folder).filter(|folder| !folder.is_empty());
        let path = attribute("path").filter(|path| path.starts_with('/')).or(folder).unwrap_or("/");
        let cookie =
            Cookie { site: url.origin(), path: path.into(), name: name.trim().into(), value: value.trim().into() };
        self.0.retain(|old| (&old.site, &old.path, &old.name) != (&cookie.site, &cookie.path, &cookie.name));
        let is_ended = attribute("max-age").and_then(|age| age.parse::<i64>().ok()).is_some_and(|age| age <= 0);
        if !is_ended && self.0.len() < MOST_COOKIES {
            self.0.push(cookie);
        }
    }

    /// Each `name=value` that goes with a request.
    pub fn pairs(&self, url: &Url) -> Vec<String> {
        let is_sent = |cookie: &&Cookie| {
            let rest = url.path().strip_prefix(&cookie.path).filter(|_| cookie.site == url.origin());
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/') || cookie.path.ends_with('/'))
        };
        self.0.iter().filter(is_sent).map(|cookie| format!("{}={}", cookie.name, cookie.value)).collect()
    }
}
