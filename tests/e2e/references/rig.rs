//! The native core in front of a canned origin, and a player that resolves URLs with the `url` crate.

use catgate_control::time;
use catgate_tests::native::{Native, Served};
use catgate_tests::project::Project;
use url::Url;

pub const EDGE: &str = "https://cdn.example.com";
pub const ORIGIN: &str = "https://origin.example.com";
pub const SECOND_CDN: &str = "[manifests]\ntoken_hosts = [\"cdn-b.example.com\"]";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Carrier {
    Path,
    Header,
    /// The edge's own, which a browser sends only under `/vod/t/`.
    Cookie,
    Query,
    /// An expired token in the path, and a good one in a cookie for that path.
    Renewed,
}

pub const CARRIERS: [Carrier; 5] = [Carrier::Path, Carrier::Header, Carrier::Cookie, Carrier::Query, Carrier::Renewed];

pub struct Rig {
    pub token: String,
    pub stale: String,
    pub origin: String,
    edge: catgate_core::Edge,
    now: i64,
}

impl Rig {
    pub fn new(base_path: &str, policy: &str) -> Self {
        Self::capped(base_path, &format!("{policy}\n[[route]]\npath = \"/vod/*/\"\n[[route]]\npath = \"/\""), None)
    }

    pub fn capped(base_path: &str, policy: &str, max_height: Option<u32>) -> Self {
        let origin = format!("{ORIGIN}{base_path}");
        let project = Project::with_origin(&origin);
        // The cheaper signature leaves time for more cases.
        project.run(&["keys", "new", "--alg", "hs256"]).ok();
        project.extend_policy(policy);
        let now = time::now();
        let [token, stale] = [now + 300, now - 1].map(|exp| {
            project.token_with(|token| {
                (token.paths, token.exp) = (vec!["/".into()], Some(exp));
                token.claims.extend(max_height.map(|lines| ("max_height".into(), lines.into())));
            })
        });
        Self { token, stale, origin, edge: project.core(), now }
    }

    pub fn url(&self, carrier: Carrier, path: &str) -> Url {
        let url = match carrier {
            Carrier::Path => format!("{EDGE}/cat/{}{path}", self.token),
            Carrier::Renewed => format!("{EDGE}/cat/{}{path}", self.stale),
            Carrier::Query => format!("{EDGE}{path}?CAT={}", self.token),
            Carrier::Header | Carrier::Cookie => format!("{EDGE}{path}"),
        };
        url.parse().unwrap()
    }

    /// A request as a browser would make it. The second CDN runs the same policy, and is sent no header or cookie.
    pub fn send(&self, origin: &Native, carrier: Carrier, url: &Url, more: &[(&str, &str)]) -> Served {
        let (cookie, is_edge) = (format!("CAT={}", self.token), url.origin().ascii_serialization() == EDGE);
        let carried = match carrier {
            Carrier::Header => Some(("cta-common-access-token", self.token.as_str())),
            Carrier::Cookie if url.path().starts_with("/vod/t/") => Some(("cookie", cookie.as_str())),
            Carrier::Renewed if url.path().starts_with(&format!("/cat/{}/", self.stale)) => Some(("cookie", &*cookie)),
            _ => None,
        };
        let headers: Vec<_> = carried.filter(|_| is_edge).into_iter().chain(more.iter().copied()).collect();
        origin.get(&self.edge, self.now, &url[url::Position::BeforePath..url::Position::AfterQuery], &headers)
    }

    /// A document, and the URL that it came from after any hand-over.
    pub fn open(&self, origin: &Native, carrier: Carrier, url: Url) -> (Url, Served) {
        let served = self.send(origin, carrier, &url, &[]);
        match served.headers.text("location").filter(|_| served.status == 307) {
            Some(location) => self.open(origin, carrier, url.join(&location).unwrap()),
            None => (url, served),
        }
    }

    #[track_caller]
    pub fn read(&self, carrier: Carrier, path: &str, document: &str) -> (Url, String) {
        let origin = Native::serving(document.replace("ORIGIN", &self.origin));
        let (url, served) = self.open(&origin, carrier, self.url(carrier, path));
        assert_eq!(served.status, 200, "{}\n{document}", served.line);
        (url, String::from_utf8(served.body).unwrap())
    }

    /// What the origin is asked for, below its base path, when the player fetches `url`. Otherwise why it is not.
    pub fn fetched(&self, carrier: Carrier, url: &Url) -> Result<String, String> {
        if ![EDGE, "https://cdn-b.example.com"].contains(&url.origin().ascii_serialization().as_str()) {
            return Err(format!("{url} goes round the edge"));
        }
        let (_, served) = self.open(&Native::default(), carrier, url.clone());
        let asked = served.asked.last().ok_or_else(|| format!("{} for {url}", served.reason()))?;
        Ok(asked.url.strip_prefix(&self.origin).unwrap().into())
    }

    pub fn has_token(&self, text: &str) -> bool {
        text.contains(&self.token) || text.contains(&self.stale)
    }
}

/// Each piece of `text` between `start` and the next `end`.
pub fn all_between<'t>(text: &'t str, start: &str, end: &str) -> Vec<&'t str> {
    text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
}

#[track_caller]
pub fn between(text: &str, start: &str, end: &str) -> String {
    let found = all_between(text, start, end).first().copied().unwrap_or_else(|| panic!("no `{start}` in {text}"));
    [("&lt;", "<"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")]
        .iter()
        .fold(found.into(), |text: String, (entity, character)| text.replace(entity, character))
}

pub fn last_line(playlist: &str) -> &str {
    playlist.lines().next_back().unwrap()
}
