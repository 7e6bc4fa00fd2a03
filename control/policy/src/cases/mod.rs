//! Files of cases: a request, the claims of its token, and the verdict to expect.
//!
//! `catgate policy test` runs them for operators, and our own tests run them on every host.

mod expect;
mod file;
mod texts;
mod token;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;
use std::path::{Path, PathBuf};

use catgate_core::location::Location;
use catgate_core::url::UrlParts;
pub use expect::Expectation;
pub use file::NoHttp;
use serde::de::DeserializeOwned;
pub use texts::Texts;

use self::file::{CasesFile, Written};
use self::token::{Signers, TokenPlan};
use crate::policy::Policy;
use crate::{Error, Result, input};

/// `NAME.cases.toml` tests `NAME.toml`.
pub const SUFFIX: &str = ".cases.toml";

const VERSION: i64 = 1;
const DEFAULT_SITE: &str = "https://cdn.example.com";
const MAIN_TOKEN: &str = "token";

/// A file of cases. `H` is what the runner takes under `http` keys.
pub struct Suite<H = NoHttp> {
    path: PathBuf,
    text: String,
    /// The policy that the file names, or else the one that its own name points to.
    pub policy: Option<PathBuf>,
    pub cases: Vec<Case<H>>,
    pub http: Option<H>,
}

pub struct Case<H> {
    pub name: String,
    /// The viewer's address.
    pub ip: IpAddr,
    pub location: Option<Location>,
    /// Unix seconds, where the case fixes the clock.
    pub now: Option<i64>,
    pub expect: Expectation,
    pub http: Option<H>,
    place: Range<usize>,
    method: String,
    url: String,
    headers: BTreeMap<String, Texts>,
    tokens: BTreeMap<String, TokenPlan>,
}

/// A suite, and a policy that trusts its tokens.
pub struct Trial<'a, H> {
    /// It trusts throwaway keys, so it must never be deployed.
    pub policy: Policy,
    suite: &'a Suite<H>,
    signers: Signers,
}

/// The request of one case, with its tokens in place.
pub struct Request {
    pub method: String,
    /// Absolute.
    pub url: String,
    pub headers: Vec<(String, String)>,
    /// By name.
    pub tokens: BTreeMap<String, String>,
}

impl<H: DeserializeOwned> Suite<H> {
    pub fn read(path: &Path) -> Result<Self> {
        let text = input::read_text(path)?;
        refuse_policy(path, &text)?;
        input::check_version(path, &text, VERSION)?;
        let file: CasesFile<H> = input::parse_toml(path, &text)?;
        if file.case.is_empty() {
            return Err(Error::new(format!("`{}` has no cases", path.display())).help("add a [[case]] table"));
        }
        let namesake = || Some(format!("{}.toml", path.file_name()?.to_str()?.strip_suffix(SUFFIX)?));
        let policy = file.policy.or_else(namesake).map(|name| path.with_file_name("").join(name));
        let mut suite = Self { path: path.to_owned(), text, policy, cases: Vec::new(), http: file.http };
        for (index, written) in (0..).zip(file.case) {
            let case = Case::new(written, &file.token, index);
            case.check(&suite.cases).map_err(|error| suite.locate(error, &case))?;
            suite.cases.push(case);
        }
        Ok(suite)
    }
}

impl<H> Suite<H> {
    pub fn against(&self, mut policy: Policy) -> Result<Trial<'_, H>> {
        let signers = Signers::trusted_by(&mut policy, self.cases.iter().flat_map(|case| case.tokens.values()))?;
        Ok(Trial { policy, suite: self, signers })
    }

    fn locate(&self, error: Error, case: &Case<H>) -> Error {
        error.at(&self.path, &self.text, case.place.clone())
    }
}

impl<H> Trial<'_, H> {
    /// Mints the case's tokens, with times counted from `now`.
    pub fn request(&self, case: &Case<H>, now: i64) -> Result<Request> {
        let tokens = case.tokens.iter().map(|(name, plan)| Ok((name.clone(), self.signers.mint(plan, now)?)));
        (tokens.collect::<Result<_>>())
            .and_then(|tokens| case.request(&self.policy, tokens))
            .map_err(|error| self.suite.locate(error, case))
    }
}

impl Request {
    /// Puts each token in the place of its `{name}`.
    pub fn fill(&self, text: &str) -> String {
        self.tokens.iter().fold(text.into(), |text, (name, token)| text.replace(&format!("{{{name}}}"), token))
    }
}

impl<H> Case<H> {
    fn new(written: Written<H>, usual: &TokenPlan, index: u32) -> Self {
        // Hosts look locations up by address, and may cache them by network, so each location gets its own.
        let default_ip = match written.location {
            Some(_) => Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 1).to_bits().wrapping_add(index << 8)),
            None => Ipv4Addr::LOCALHOST,
        };
        let tokens = written.token.map(|plan| (MAIN_TOKEN.to_owned(), plan)).into_iter().chain(written.tokens);
        Self {
            place: written.name.span(),
            name: written.name.into_inner(),
            ip: written.ip.unwrap_or(default_ip.into()),
            location: written.location,
            now: written.now,
            expect: written.expect,
            http: written.http,
            method: written.method.unwrap_or_else(|| "GET".into()),
            url: if written.url.starts_with('/') { format!("{DEFAULT_SITE}{}", written.url) } else { written.url },
            headers: written.headers,
            tokens: tokens.map(|(name, plan)| (name, plan.or(usual))).collect(),
        }
    }

    /// Catches cases that would test something other than what they seem to.
    fn check(&self, earlier: &[Self]) -> Result<()> {
        if earlier.iter().any(|other| other.name == self.name) {
            return Err(Error::new("an earlier case has the same name"));
        }
        if UrlParts::split(&self.url).is_none() {
            return Err(Error::new("`url` must start with `/`, `http://` or `https://`"));
        }
        if let Some(name) = self.tokens.keys().find(|name| *name != MAIN_TOKEN && !self.places(name)) {
            return Err(Error::new(format!("token `{name}` is never sent"))
                .help(format!("write {{{name}}} in `url` or in a header")));
        }
        if self.places(MAIN_TOKEN) && !self.tokens.contains_key(MAIN_TOKEN) {
            return Err(Error::new("the case uses {token}, and has `token = false`"));
        }
        Ok(())
    }

    fn places(&self, token: &str) -> bool {
        let mut texts = self.headers.values().flat_map(Texts::as_slice).chain([&self.url]);
        texts.any(|text| text.contains(&format!("{{{token}}}")))
    }

    fn request(&self, policy: &Policy, tokens: BTreeMap<String, String>) -> Result<Request> {
        let mut url = self.url.clone();
        if tokens.contains_key(MAIN_TOKEN) && !self.tokens.keys().any(|name| self.places(name)) {
            let (Some(prefix), Some(parts)) = (policy.bundle.carriers.path.first(), UrlParts::split(&self.url)) else {
                return Err(Error::new("the policy takes no token in the path")
                    .help("write {token} where it travels, in `url` or in a header"));
            };
            url = format!("{}://{}/{prefix}/{{{MAIN_TOKEN}}}{}", parts.scheme, parts.authority, parts.target);
        }
        let mut request = Request { method: self.method.clone(), url: String::new(), headers: Vec::new(), tokens };
        request.url = request.fill(&url);
        request.headers = (self.headers.iter())
            .flat_map(|(name, lines)| lines.as_slice().iter().map(|line| (name.clone(), request.fill(line))))
            .collect();
        let forwarding = policy.forwarding_header(self.ip);
        request.headers.extend(
            forwarding.filter(|(header, _)| !self.headers.keys().any(|name| name.eq_ignore_ascii_case(header))),
        );
        Ok(request)
    }
}

/// A policy has a version too, and is the file most likely to be named by mistake.
fn refuse_policy(path: &Path, text: &str) -> Result<()> {
    if !input::parse_toml::<toml::Table>(path, text)?.contains_key("cdn_id") {
        return Ok(());
    }
    let error = Error::new(format!("`{}` is a policy, not a file of cases", path.display()));
    Err(error.help(format!("the cases for NAME.toml go in NAME{SUFFIX}")))
}
