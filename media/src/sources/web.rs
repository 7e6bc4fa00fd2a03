//! Fetching from the hosts that the operator named, and from no other.

use std::io::{self, Read};
use std::time::Duration;

use catgate_control::{Error, Result};
use ureq::http::{HeaderName, HeaderValue, Request, Response};
use ureq::{Agent, Body};
use url::Url;

use super::hosts::Hosts;
use super::store::{self, Fetched, Range, Store, shown};

const PATIENCE: Duration = Duration::from_secs(20);
const FOR_A_FILE: Duration = Duration::from_secs(60);
/// A stream with no end is opened again after this long, so that one which has gone silent cannot hold a thread.
const FOR_A_STREAM: Duration = Duration::from_secs(3600);
const MOST_REDIRECTS: usize = 5;

pub(super) struct Web {
    agent: Agent,
    hosts: Hosts,
    headers: Vec<(HeaderName, HeaderValue)>,
}

impl Web {
    /// Each of `headers` is `Name: value`.
    pub fn new(hosts: Hosts, headers: &[String]) -> Result<Self> {
        let read = |line: &String| {
            let header =
                line.split_once(':').and_then(|(name, value)| name.trim().parse().ok().zip(value.trim().parse().ok()));
            header.ok_or_else(|| Error::new("expected a header such as 'Referer: https://example.com/'"))
        };
        Ok(Self { agent: agent(), hosts, headers: headers.iter().map(read).collect::<Result<_>>()? })
    }

    /// A body that may have no end, and whether it says how long it is.
    pub fn stream(&self, url: &Url) -> Result<(impl Read + Send + use<>, bool)> {
        let (found, response) = self.open(url, None, FOR_A_STREAM)?;
        let has_length = response.headers().contains_key("content-length");
        Ok((body(response, None).map_err(|cause| failure(&found, cause))?, has_length))
    }

    fn open(&self, url: &Url, range: Range, patience: Duration) -> Result<(Url, Response<Body>)> {
        let mut url = url.clone();
        for _ in 0..=MOST_REDIRECTS {
            if !self.hosts.has(&url) {
                let error =
                    Error::new(format!("{} is on a host that was not given, so it was not fetched", shown(&url)));
                let host = &url[url::Position::BeforeHost..url::Position::AfterPort];
                let is_web = matches!(url.scheme(), "http" | "https");
                return Err(if is_web { error.help(format!("to follow it, add --allow-host {host}")) } else { error });
            }
            let headers = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
            let response = send(&self.agent, url.as_str(), headers, range, patience).map_err(|it| failure(&url, it))?;
            let location = response.headers().get("location").filter(|_| response.status().is_redirection());
            match location.and_then(|location| url.join(location.to_str().ok()?).ok()) {
                Some(next) => url = next,
                None => return Ok((url, response)),
            }
        }
        Err(failure(&url, io::Error::other("it redirects again and again")))
    }
}

impl Store for Web {
    fn get(&self, url: &Url, range: Range) -> Result<Fetched> {
        let (url, response) = self.open(url, range, FOR_A_FILE)?;
        let bytes = read(response, range).map_err(|cause| failure(&url, cause))?;
        Ok(Fetched { url, bytes })
    }

    fn name(&self, url: &Url) -> String {
        store::without_secrets(url)
    }
}

pub(super) fn agent() -> Agent {
    // A proxy is a host that was not given.
    let config = Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(None);
    let config = config.timeout_connect(Some(PATIENCE)).timeout_recv_response(Some(PATIENCE));
    config.tls_config(catgate_publish::tls()).build().into()
}

/// One GET of a file. Any status is an answer.
pub(super) fn get<'h>(
    agent: &Agent,
    url: &str,
    headers: impl Iterator<Item = (&'h str, &'h [u8])>,
    range: Range,
) -> io::Result<Response<Body>> {
    send(agent, url, headers, range, FOR_A_FILE)
}

/// The bytes that were asked for.
pub(super) fn read(response: Response<Body>, range: Range) -> io::Result<Vec<u8>> {
    store::read_all(body(response, range)?, range)
}

fn send<'h>(
    agent: &Agent,
    url: &str,
    headers: impl Iterator<Item = (&'h str, &'h [u8])>,
    range: Range,
    patience: Duration,
) -> io::Result<Response<Body>> {
    let request = headers.fold(Request::get(url), |request, (name, value)| request.header(name, value));
    let request =
        range.iter().fold(request, |request, (first, last)| request.header("range", format!("bytes={first}-{last}")));
    // The errors' own words would quote the URL.
    let malformed = || io::Error::other("the URL is not well formed");
    let request = agent.configure_request(request.body(()).map_err(|_| malformed())?).timeout_recv_body(Some(patience));
    agent.run(request.build()).map_err(|cause| match cause {
        ureq::Error::BadUri(_) => malformed(),
        cause => cause.into_io(),
    })
}

/// It stands at the start of `range`, even if the server has sent the whole file.
fn body(response: Response<Body>, range: Range) -> io::Result<Box<dyn Read + Send>> {
    let (head, body) = response.into_parts();
    let mut reader: Box<dyn Read + Send> = Box::new(body.into_reader());
    match head.status.as_u16() {
        206 if range.is_some() => return Ok(reader),
        200 => {}
        status => return Err(io::Error::other(format!("it answered {status}"))),
    }
    if head.headers.get("content-encoding").is_some_and(|coding| coding == "gzip") {
        reader = Box::new(flate2::read::GzDecoder::new(reader));
    }
    io::copy(&mut reader.by_ref().take(range.map_or(0, |(first, _)| first)), &mut io::sink())?;
    Ok(reader)
}

fn failure(url: &Url, cause: io::Error) -> Error {
    Error::new(format!("cannot fetch {}: {cause}", shown(url)))
}
