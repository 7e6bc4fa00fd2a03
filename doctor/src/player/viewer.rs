//! What a player keeps between requests: its headers, its cookies and a renewed token.

use url::Url;

use super::cookies::Jar;
use super::web::{Answer, Header, Trouble, Web};
use crate::veil::Veil;

const MOST_REDIRECTS: usize = 10;
/// Enough to tell media from an error page.
const SAMPLE_BYTES: usize = 256 << 10;
const USER_AGENT: &str = concat!("catgate-doctor/", env!("CARGO_PKG_VERSION"));
/// The headers that hold no secret, and that a page's script does not set.
const PLAIN_HEADERS: [&str; 5] = ["host", "origin", "referer", "user-agent", "x-forwarded-for"];

pub(crate) struct Player {
    pub web: Web,
    pub veil: Veil,
    /// The URL that doctor was given. Only its site gets `headers`.
    pub home: Url,
    headers: Vec<Header>,
    /// The headers in which a renewed token comes, and goes back.
    renewal_names: Vec<String>,
    jar: Jar,
}

pub(crate) struct Ask {
    pub headers: Vec<Header>,
    pub limit: usize,
    /// With none of the viewer's headers or cookies.
    pub is_anonymous: bool,
}

impl Default for Ask {
    fn default() -> Self {
        Self { headers: Vec::new(), limit: SAMPLE_BYTES, is_anonymous: false }
    }
}

impl Ask {
    pub fn anonymous() -> Self {
        Self { is_anonymous: true, ..Self::default() }
    }

    pub fn with(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn range(self, range: Option<(u64, u64)>) -> Self {
        range.into_iter().fold(self, |ask, (first, last)| ask.with("range", format!("bytes={first}-{last}")))
    }
}

impl Player {
    /// The names of `headers` are in lower case.
    pub fn new(web: Web, mut veil: Veil, home: Url, headers: Vec<Header>, renewal_names: &[String]) -> Self {
        let secrets = headers.iter().filter(|(name, _)| !PLAIN_HEADERS.contains(&name.as_str()));
        secrets.for_each(|(_, value)| veil.learn(value));
        let renewal_names = renewal_names.iter().map(|name| name.to_ascii_lowercase()).collect();
        Self { web, veil, home, headers, renewal_names, jar: Jar::default() }
    }

    pub fn user_agent(headers: &[Header]) -> &str {
        headers.iter().find(|(name, _)| name == "user-agent").map_or(USER_AGENT, |(_, value)| value)
    }

    pub fn given(&self, wanted: &str) -> Option<&str> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }

    /// The names of the headers that a page's script would have to add for this URL.
    pub fn scripted_headers(&self, url: &Url) -> Vec<String> {
        let names = self.headers.iter().filter(|_| self.is_home(url)).map(|(name, _)| name.clone());
        names.filter(|name| name != "cookie" && !PLAIN_HEADERS.contains(&name.as_str())).collect()
    }

    pub fn show(&self, url: &Url) -> String {
        self.veil.show(url, Some(&self.home))
    }

    /// Follows redirects, but for one that comes with a refusal.
    pub fn get(&mut self, url: &Url, ask: &Ask) -> Result<Answer, Trouble> {
        let mut url = url.clone();
        for _ in 0..=MOST_REDIRECTS {
            self.veil.learn(url.query().unwrap_or_default());
            let answer = self.web.send("GET", &url, self.headers_for(&url, ask), ask.limit)?;
            if !ask.is_anonymous {
                self.remember(&answer);
            }
            let is_led = matches!(answer.status, 301..=303 | 307 | 308) && answer.header("catgate-error").is_none();
            match answer.header("location").filter(|_| is_led).and_then(|location| url.join(&location).ok()) {
                Some(next) => url = next,
                None => return Ok(answer),
            }
        }
        Err(Trouble::Redirects)
    }

    /// Whether an answer hands the player a token.
    pub fn renews(&self, answer: &Answer) -> bool {
        self.renewal_names.iter().map(String::as_str).chain(["set-cookie"]).any(|name| answer.header(name).is_some())
    }

    fn is_home(&self, url: &Url) -> bool {
        let is_upgrade = url.scheme() == "https" && url.port().is_none() && self.home.port().is_none();
        url.origin() == self.home.origin() || (is_upgrade && url.host() == self.home.host())
    }

    fn headers_for(&self, url: &Url, ask: &Ask) -> Vec<Header> {
        let is_sent = |name: &str| self.is_home(url) && (!ask.is_anonymous || ["host", "user-agent"].contains(&name));
        let given = self.headers.iter().filter(|(name, _)| is_sent(name)).cloned();
        let (cookies, mut headers): (Vec<_>, Vec<_>) = given.partition(|(name, _)| name == "cookie");
        let mut pairs = if ask.is_anonymous { Vec::new() } else { self.jar.pairs(url) };
        pairs.extend(cookies.into_iter().map(|(_, value)| value));
        headers.extend((!pairs.is_empty()).then(|| ("cookie".into(), pairs.join("; "))));
        if !headers.iter().any(|(name, _)| name == "user-agent") {
            headers.push(("user-agent".into(), USER_AGENT.into()));
        }
        headers.retain(|(name, _)| !ask.headers.iter().any(|(asked, _)| asked == name));
        [headers, ask.headers.clone()].concat()
    }

    fn remember(&mut self, answer: &Answer) {
        for line in answer.headers.get_all("set-cookie").iter().filter_map(|line| line.to_str().ok()) {
            self.veil.learn(line.split(';').next().unwrap_or_default());
            self.jar.set(&answer.url, line);
        }
        let offered = self.renewal_names.iter().find_map(|name| Some((name.clone(), answer.header(name)?)));
        if let Some((name, token)) = offered.filter(|(_, token)| token.is_ascii() && self.is_home(&answer.url)) {
            self.veil.learn(&token);
            self.headers.retain(|(given, _)| *given != name);
            self.headers.push((name, token));
        }
    }
}
