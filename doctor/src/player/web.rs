//! One request and its answer. Every request passes here, so this is where hosts, time and size are bounded.

use std::io::Read;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use catgate_control::progress::Task;
use catgate_core::text::duration;
use catgate_media::Hosts;
use ureq::Agent;
use ureq::http::{HeaderMap, Request};
use url::{Position, Url};

use crate::veil::site_of;

/// Players give up at about this point.
const PATIENCE: Duration = Duration::from_secs(10);
const MOST_TIMEOUTS: usize = 3;
const MOST_REQUESTS: usize = 3000;
const MOST_BYTES: usize = 512 << 20;

pub(crate) type Header = (String, String);

pub(crate) struct Answer {
    /// The URL that gave it, after any redirects.
    pub url: Url,
    pub sent: Vec<Header>,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    /// The body went on past what was asked for.
    pub is_cut: bool,
}

pub(crate) enum Trouble {
    /// It is on a host that doctor was not given, and was not asked for.
    Elsewhere(Box<Url>),
    Unreachable(String),
    Slow,
    BrokenOff,
    Redirects,
    /// The walk has met one of its limits, which [`Web::spent`] names.
    Spent,
}

pub(crate) struct Web {
    agent: Agent,
    hosts: Hosts,
    /// A site whose requests go to the simulator, and never to the site itself.
    detour: Option<(url::Origin, SocketAddr)>,
    started: Instant,
    allowed: Duration,
    requests: usize,
    timeouts: usize,
    bytes: usize,
    progress: Task,
}

impl Web {
    pub fn new(hosts: Hosts, detour: Option<(url::Origin, SocketAddr)>, allowed: Duration, progress: Task) -> Self {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            // A proxy is a host that doctor was not given, and it would see the token.
            .proxy(None)
            .tls_config(catgate_publish::tls());
        let (agent, started) = (config.build().into(), Instant::now());
        Self { agent, hosts, detour, started, allowed, requests: 0, timeouts: 0, bytes: 0, progress }
    }

    /// The limit that the walk has met, if any.
    pub fn spent(&self) -> Option<String> {
        if self.started.elapsed() >= self.allowed {
            Some(format!("its {} ran out", duration(self.allowed.as_secs())))
        } else if self.timeouts >= MOST_TIMEOUTS {
            Some(format!("{MOST_TIMEOUTS} requests had timed out"))
        } else if self.requests >= MOST_REQUESTS {
            Some(format!("it had made {MOST_REQUESTS} requests"))
        } else {
            (self.bytes >= MOST_BYTES).then(|| format!("it had read {} MiB", MOST_BYTES >> 20))
        }
    }

    /// Reads at most `limit` bytes of the body. Any status is an answer.
    pub fn send(&mut self, method: &str, url: &Url, sent: Vec<Header>, limit: usize) -> Result<Answer, Trouble> {
        let mut request = Request::builder().method(method);
        let site = match &self.detour {
            Some((site, simulator)) if *site == url.origin() => {
                request = request.header("host", &url[Position::BeforeHost..Position::AfterPort]);
                format!("http://{simulator}")
            }
            _ if self.hosts.has(url) => site_of(url),
            _ => return Err(Trouble::Elsewhere(Box::new(url.clone()))),
        };
        if self.spent().is_some() {
            return Err(Trouble::Spent);
        }
        let request = sent.iter().fold(request, |request, (name, value)| request.header(name, value));
        let request = (request.uri(site + &url[Position::BeforePath..Position::AfterQuery]).body(()))
            .map_err(|_| Trouble::Unreachable("the URL has a character that HTTP does not allow".into()))?;
        let patience = PATIENCE.min(self.allowed.saturating_sub(self.started.elapsed()));
        let request = self.agent.configure_request(request).timeout_global(Some(patience)).build();
        self.requests += 1;
        self.progress.advance(1);

        let (head, body) = self.agent.run(request).map_err(|cause| self.trouble(cause, false))?.into_parts();
        let is_gzip = head.status == 200 && head.headers.get("content-encoding").is_some_and(|coding| coding == "gzip");
        let reader: Box<dyn Read> = match body.into_reader() {
            reader if is_gzip => Box::new(flate2::read::GzDecoder::new(reader)),
            reader => Box::new(reader),
        };
        let mut body = Vec::new();
        let read = reader.take(limit as u64 + 1).read_to_end(&mut body);
        self.bytes += body.len();
        read.map_err(|cause| self.trouble(cause.into(), true))?;
        let is_cut = body.len() > limit;
        Ok(Answer { url: url.clone(), sent, status: head.status.as_u16(), headers: head.headers, body, is_cut })
    }

    fn trouble(&mut self, cause: ureq::Error, has_started: bool) -> Trouble {
        match cause {
            ureq::Error::Timeout(_) => {
                self.timeouts += 1;
                Trouble::Slow
            }
            _ if has_started => Trouble::BrokenOff,
            // Its own words would quote the URL.
            ureq::Error::BadUri(_) => Trouble::Unreachable("the URL is not well formed".into()),
            ureq::Error::Io(cause) => Trouble::Unreachable(cause.to_string()),
            cause => Trouble::Unreachable(cause.to_string()),
        }
    }
}

impl Answer {
    /// Every line of that name, joined.
    pub fn header(&self, name: &str) -> Option<String> {
        let lines = self.headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        Some(lines.collect::<Vec<_>>().join(", ")).filter(|joined| !joined.is_empty())
    }

    /// A header's time, in Unix seconds.
    pub fn time(&self, name: &str) -> Option<i64> {
        let parser = jiff::fmt::rfc2822::DateTimeParser::new();
        Some(parser.parse_timestamp(self.header(name)?).ok()?.as_second())
    }

    pub fn is_from_catgate(&self) -> bool {
        self.headers.contains_key("catgate-request-id")
    }

    /// Whether it is a success, and not an error page that claims to be one.
    pub fn is_content(&self) -> bool {
        matches!(self.status, 200 | 206) && !self.is_page()
    }

    pub fn is_page(&self) -> bool {
        let start = String::from_utf8_lossy(&self.body[..self.body.len().min(512)]).to_ascii_lowercase();
        let start = start.trim_start_matches('\u{feff}').trim_start();
        let is_typed = self.header("content-type").is_some_and(|kind| kind.starts_with("text/html"));
        let has_tag = ["<!doctype html", "<html", "<h1", "<error>"].iter().any(|tag| start.contains(tag));
        let is_ours = ["<mpd", "<tt", "<period"].iter().any(|tag| start.contains(tag));
        // Encrypted bytes can start with `<` too.
        let is_text = !start.contains(|character: char| character.is_control() && !character.is_whitespace());
        start.starts_with('<') && is_text && !is_ours && (has_tag || is_typed)
    }
}
