//! The `http` keys of a file of cases: canned origin responses, and expectations about what goes over the wire.

use std::collections::BTreeMap;

use catgate_control::cases::{Request, Texts};
use catgate_core::Headers;
use serde::Deserialize;

use super::name::HostName;
use crate::client::Reply;
use crate::origin::{self, Asked};

/// At the top of a file it applies to every case. `tests/table/README.md` describes each key.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub hosts: Option<Vec<HostName>>,
    pub store: BTreeMap<String, String>,
    pub origin: BTreeMap<String, Canned>,
    pub varies: Vec<String>,
    pub asked: Option<Vec<String>>,
    origin_headers: BTreeMap<String, Match>,
    headers: BTreeMap<String, Match>,
    body: Option<Match>,
    body_hex: Option<String>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Canned {
    status: Option<u16>,
    headers: BTreeMap<String, Texts>,
    body: Option<String>,
    body_hex: Option<String>,
    /// The origin closes the connection without a response.
    hang_up: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "expected true, false, text, a list, or { contains, lacks }")]
enum Match {
    Present(bool),
    Lines(Texts),
    Parts { contains: Option<Texts>, lacks: Option<Texts> },
}

impl Canned {
    pub fn answer(&self, asked: &Asked) -> Vec<u8> {
        if self.hang_up {
            return Vec::new();
        }
        let lines =
            self.headers.iter().flat_map(|(name, lines)| lines.as_slice().iter().map(move |line| (&**name, &**line)));
        let body = match &self.body_hex {
            Some(digits) => hex::decode(digits).unwrap(),
            None => self.body.as_ref().unwrap_or(&asked.target).clone().into_bytes(),
        };
        let mut response = origin::response(self.status.unwrap_or(200), &lines.collect::<Vec<_>>(), &body);
        if asked.method == "HEAD" {
            response.truncate(response.len() - body.len());
        }
        response
    }
}

impl Http {
    /// Fills in from the top of the file what a case leaves unsaid.
    pub fn or(self, usual: &Self) -> Self {
        assert!(self.store.is_empty(), "`http.store` goes at the top of a file, since hosts read it as they start");
        let usual = usual.clone();
        Self {
            hosts: self.hosts.or(usual.hosts),
            store: usual.store,
            origin: usual.origin.into_iter().chain(self.origin).collect(),
            varies: [usual.varies, self.varies].concat(),
            asked: self.asked.or(usual.asked),
            origin_headers: usual.origin_headers.into_iter().chain(self.origin_headers).collect(),
            headers: usual.headers.into_iter().chain(self.headers).collect(),
            body: self.body.or(usual.body),
            body_hex: self.body_hex.or(usual.body_hex),
        }
    }

    pub fn faults(&self, request: &Request, reply: &Reply, asked: &[Asked]) -> Vec<String> {
        let mut faults = header_faults("response", &self.headers, &reply.headers, request);
        for asked in asked {
            faults.extend(header_faults("origin", &self.origin_headers, &asked.headers, request));
        }
        let targets: Vec<_> = asked.iter().map(|asked| asked.target.clone()).collect();
        if let Some(expected) = self.asked.as_ref().filter(|&expected| *expected != targets) {
            faults.push(format!("origin requests: expected {expected:?}, got {targets:?}"));
        }
        if let Some(expected) = self.body.as_ref().filter(|expected| !expected.admits(&[reply.text()], request)) {
            faults.push(format!("body: expected {expected:?}, got {:?}", reply.text()));
        }
        if let Some(expected) = self.body_hex.as_ref().filter(|&expected| *expected != hex::encode(&reply.body)) {
            faults.push(format!("body: expected {expected}, got {}", hex::encode(&reply.body)));
        }
        faults
    }
}

fn header_faults(side: &str, expected: &BTreeMap<String, Match>, headers: &Headers, request: &Request) -> Vec<String> {
    let faults = expected.iter().filter_map(|(name, expected)| {
        let found = lines(headers, name);
        (!expected.admits(&found, request))
            .then(|| format!("{side} header {name}: expected {expected:?}, got {found:?}"))
    });
    faults.collect()
}

/// Hosts may join the lines of any header but `Set-Cookie`.
pub fn lines(headers: &Headers, name: &str) -> Vec<String> {
    match name.eq_ignore_ascii_case("set-cookie") {
        true => headers.lines(name).map(|line| String::from_utf8_lossy(line).into_owned()).collect(),
        false => headers.text(name).into_iter().collect(),
    }
}

impl Match {
    fn admits(&self, found: &[String], request: &Request) -> bool {
        let filled = |texts: &Texts| texts.as_slice().iter().map(|text| request.fill(text)).collect::<Vec<_>>();
        let holds = |part: String| found.iter().any(|line| line.contains(&part));
        match self {
            Self::Present(wanted) => *wanted == found.iter().any(|line| !line.is_empty()),
            Self::Lines(lines) => filled(lines) == found,
            Self::Parts { contains, lacks } => {
                contains.iter().flat_map(filled).all(holds) && !lacks.iter().flat_map(filled).any(holds)
            }
        }
    }
}
