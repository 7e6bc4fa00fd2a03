//! What the WASI 0.2 and WASI 0.3 components do alike. Every host of either has the WASI 0.2 calls that are made here.
//!
//! It calls WASI itself, since the standard library goes through an adapter that is slow to start.

use std::cell::Cell;
use std::net::{IpAddr, SocketAddr};

use catgate_core::{Headers, Request};
use wasi::clocks::wall_clock;
use wasi::io::streams::OutputStream;
use wasi::random::random::get_random_u64;

/// The variable that holds the secrets.
pub const SECRETS: &str = "secrets";
/// The most that WASI takes in one blocking write.
const WRITE_BYTES: usize = 4096;

/// A viewer's request, as WASI describes it.
pub struct Incoming {
    pub method: String,
    pub is_https: bool,
    pub authority: Option<String>,
    pub target: Option<String>,
    pub headers: Headers,
}

impl Incoming {
    pub fn into_request(self) -> Request {
        let Self { method, is_https, authority, target, headers } = self;
        // Spin appends its own line after any that the client sent.
        let peer = (headers.lines("spin-client-addr").next_back())
            .and_then(|line| std::str::from_utf8(line).ok()?.parse::<SocketAddr>().ok())
            .map(|socket| socket.ip())
            .filter(|address| !address.is_unspecified());
        // On WASI 0.2, Spin reports `http` even where it ends TLS itself. Its own line, again the last, has the truth.
        let is_secure = headers.lines("spin-full-url").next_back().is_some_and(|url| url.starts_with(b"https://"));
        let scheme = if is_secure || is_https { "https://" } else { "http://" };
        // The host may take the authority from the `Host` header unchecked, and it must not spill into the path.
        let authority = authority.unwrap_or_default().replace(['/', '?', '#'], " ");
        stamp(method, [scheme, &authority, &target.unwrap_or_default()].concat(), headers, peer)
    }
}

/// Gives a request an id and the time.
pub fn stamp(method: String, url: String, headers: Headers, peer: Option<IpAddr>) -> Request {
    let now = wall_clock::now();
    let now_ms = now.seconds.saturating_mul(1000).saturating_add((now.nanoseconds / 1_000_000).into());
    let id = format!("{:016x}{:016x}", get_random_u64(), get_random_u64());
    Request { id, now_ms: now_ms.try_into().unwrap_or(i64::MAX), peer, method, url, headers }
}

pub fn log(line: &str) {
    thread_local! {
        static OUTPUT: Cell<Option<OutputStream>> = const { Cell::new(None) };
    }
    let output = OUTPUT.take().unwrap_or_else(wasi::cli::stdout::get_stdout);
    // One write, so that the lines of concurrent requests do not mix. A full disk must not stop the picture, and
    // since it closes the stream, the next line opens another.
    OUTPUT.set(write(&output, [line, "\n"].concat().as_bytes()).map(|()| output));
}

pub fn write(output: &OutputStream, bytes: &[u8]) -> Option<()> {
    bytes.chunks(WRITE_BYTES).try_for_each(|chunk| output.blocking_write_and_flush(chunk).ok())
}

/// The name of a `Method`. This and the next are macros because each version of WASI has its own type, of the same shape.
#[macro_export]
macro_rules! method_name {
    ($method:expr) => {
        match $method {
            Method::Get => "GET".into(),
            Method::Head => "HEAD".into(),
            Method::Post => "POST".into(),
            Method::Put => "PUT".into(),
            Method::Delete => "DELETE".into(),
            Method::Connect => "CONNECT".into(),
            Method::Options => "OPTIONS".into(),
            Method::Trace => "TRACE".into(),
            Method::Patch => "PATCH".into(),
            Method::Other(name) => name,
        }
    };
}

/// The functions that turn the core's requests into WASI's, and WASI's errors into the core's.
#[macro_export]
macro_rules! conversions {
    ($outgoing:ty) => {
        fn address(outgoing: &$outgoing, request: &OriginRequest) -> Option<()> {
            let url = catgate_core::url::UrlParts::split(&request.url)?;
            if request.method == "HEAD" {
                outgoing.set_method(&Method::Head).ok()?;
            }
            outgoing.set_scheme(Some(if url.scheme == "http" { &Scheme::Http } else { &Scheme::Https })).ok()?;
            outgoing.set_authority(Some(url.authority)).ok()?;
            outgoing.set_path_with_query(Some(url.target)).ok()
        }

        fn options(request: &OriginRequest) -> RequestOptions {
            let options = RequestOptions::new();
            let [timeout, body_timeout] = [request.timeout, request.body_timeout()].map($crate::nanoseconds);
            // A host may lack timeouts, and then has limits of its own.
            let _ = (
                options.set_connect_timeout(Some(timeout)),
                options.set_first_byte_timeout(Some(timeout)),
                options.set_between_bytes_timeout(Some(body_timeout)),
            );
            options
        }

        fn fields(headers: &catgate_core::Headers) -> Fields {
            let lines: Vec<_> = headers.iter().map(|(name, value)| (name.to_owned(), value.to_vec())).collect();
            // One call is much the cheaper. It fails on a header that the host manages itself, which is then left out.
            Fields::from_list(&lines).unwrap_or_else(|_| {
                let fields = Fields::new();
                lines.iter().for_each(|(name, value)| _ = fields.append(name, value));
                fields
            })
        }

        fn fetch_error(code: ErrorCode) -> FetchError {
            use ErrorCode::*;
            match code {
                DnsTimeout
                | ConnectionTimeout
                | ConnectionReadTimeout
                | ConnectionWriteTimeout
                | HttpResponseTimeout => FetchError::Timeout,
                _ => FetchError::Unreachable,
            }
        }
    };
}

pub fn nanoseconds(time: std::time::Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
