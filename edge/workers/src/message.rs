//! What passes between the module and `package/index.js`. `package/bindings.d.ts` has the same shapes.

use std::net::IpAddr;

use catgate_core::{Headers, Request};
use serde::{Deserialize, Serialize};

pub type Lines = Vec<(String, String)>;

/// The index of an unread response, which stays in JavaScript.
pub type BodyId = u32;

#[derive(Deserialize)]
pub struct Incoming {
    id: String,
    now: i64,
    peer: Option<String>,
    method: String,
    url: String,
    headers: Lines,
}

impl From<Incoming> for Request {
    fn from(Incoming { id, now, peer, method, url, headers }: Incoming) -> Self {
        let peer = peer.and_then(|peer| peer.parse().ok());
        Self { id, now_ms: now, peer, method, url, headers: headers.into_iter().collect() }
    }
}

/// What the core needs next.
#[derive(Serialize)]
#[serde(tag = "step", rename_all = "lowercase")]
pub enum Step<'a> {
    Fetch {
        destination: &'a str,
        method: &'a str,
        url: &'a str,
        headers: Lines,
        timeout: u128,
        body_timeout: u128,
        bypass: bool,
        key: Option<&'a str>,
        /// Seconds for which a 404 may be kept.
        brief: u64,
    },
    Body {
        body: BodyId,
        limit: usize,
    },
    Read {
        keys: &'a [&'a str],
        timeout: Option<u128>,
    },
    Cached {
        keys: &'a [String],
    },
    Cache {
        key: &'a str,
        seconds: u64,
    },
    Deployed,
    Remember {
        key: &'a str,
    },
    Locate {
        address: IpAddr,
    },
    Respond {
        status: u16,
        headers: Lines,
        stream: Option<BodyId>,
        gzip: bool,
    },
}

/// The answer to `Read` or `Cached` has one of these for each key, and the values come end to end in its bytes.
pub type Length = i64;
/// In place of a length. Any other negative number is a failure.
pub const NO_SUCH_KEY: Length = -1;

/// The answer to `Fetch` or `Body`.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fetched {
    Head { status: u16, headers: Lines, body: BodyId },
    Whole,
    Timeout,
    TooLarge,
}

pub fn lines(headers: &Headers) -> Lines {
    headers.iter().map(|(name, value)| (name.into(), String::from_utf8_lossy(value).into_owned())).collect()
}
