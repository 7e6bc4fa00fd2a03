//! A throwaway project in the simulator, and a viewer to point at it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anstream::println;
use catgate_control::init::{MEDIA_FOLDER, Project};
use catgate_control::mint::TokenSpec;
use catgate_control::policy::Policy;
use catgate_control::{Error, Result, time};
use catgate_core::token::Encoding;
use catgate_sim::{Options, Simulator};

use crate::print::{BAD, GOOD};
use crate::sample::{self, TITLE};

pub const ANY_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
pub const DEVICE: &str = "ExamplePlayer/4.2 (SmartTV; Linux)";
pub const OTHER_TITLE: &str = "/vod/title_99999/";

pub struct Stage {
    pub simulator: Simulator,
    pub policy: PathBuf,
    /// Scheme, host and port.
    pub base: String,
    log: mpsc::Receiver<String>,
    client: ureq::Agent,
    _folder: tempfile::TempDir,
}

/// One request's result, as the viewer and the log saw it.
pub struct Seen {
    pub status: u16,
    pub body: Vec<u8>,
    pub line: String,
    pub record: serde_json::Value,
}

impl Stage {
    pub fn new(address: SocketAddr) -> Result<Self> {
        let folder =
            tempfile::tempdir().map_err(|cause| Error::new(format!("cannot make a temporary folder: {cause}")))?;
        let policy = Project::default().create(folder.path(), time::now())?;
        for title in [TITLE, OTHER_TITLE] {
            sample::write(&folder.path().join(MEDIA_FOLDER), title)?;
        }
        let (sender, log) = mpsc::channel();
        let sink = move |line: &str| drop(sender.send(line.to_owned()));
        let simulator = Simulator::watching(&policy, Options { log: Arc::new(sink), ..Options::default() })?;
        let base = format!("http://{}", simulator.listen(address)?);
        let client = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(Duration::from_secs(30)));
        Ok(Self { simulator, policy, base, log, client: client.build().into(), _folder: folder })
    }

    /// A token for the sample title under the current key, after `edit` has had its way.
    pub fn mint(&self, edit: impl FnOnce(&mut TokenSpec)) -> Result<String> {
        let (policy, now) = (Policy::load(&self.policy)?, time::now());
        let (issuer, ring) = policy.issuer(None)?;
        let mut token = TokenSpec {
            paths: vec![TITLE.into()],
            ..TokenSpec::new(issuer, &policy.bundle.cdn_id, Encoding::Cwt, now)?
        };
        edit(&mut token);
        token.mint(&ring.signer(None, now)?)
    }

    /// The URL of a file of the sample title, or of an absolute path.
    pub fn url(&self, token: Option<&str>, file: &str) -> String {
        let prefix = token.map(|token| format!("/cat/{token}")).unwrap_or_default();
        format!("{}{prefix}{}{file}", self.base, if file.starts_with('/') { "" } else { TITLE })
    }

    pub fn get(&self, token: Option<&str>, file: &str) -> Result<Seen> {
        let failed = |cause| Error::new(format!("the request for {file} failed: {cause}"));
        let mut response =
            self.client.get(self.url(token, file)).header("user-agent", DEVICE).call().map_err(failed)?;
        let id =
            response.headers().get("catgate-request-id").and_then(|id| id.to_str().ok()).unwrap_or("no id").to_owned();
        let line =
            self.log.try_iter().find(|line| line.contains(&id)).ok_or_else(|| Error::new("the edge logged nothing"))?;
        let body = response.body_mut().read_to_vec().map_err(failed)?;
        Ok(Seen {
            status: response.status().as_u16(),
            body,
            record: serde_json::from_str(&line).unwrap_or_default(),
            line,
        })
    }

    /// Makes a request, prints its verdict, and fails unless the reason is `expected`.
    pub fn expect(&self, label: &str, token: Option<&str>, file: &str, expected: &str) -> Result<Seen> {
        let seen = self.get(token, file)?;
        let reason = seen.record["reason"].as_str().unwrap_or_default();
        let style = if reason == "ok" { GOOD } else { BAD };
        println!("  {label:46}{style}{} {reason}{style:#}", seen.status);
        ensure(reason == expected && (seen.status == 200) == (expected == "ok"), &format!("expected `{expected}`"))?;
        Ok(seen)
    }

    /// The log lines since the last request or call.
    pub fn take_log(&self) -> Vec<String> {
        self.log.try_iter().collect()
    }
}

pub fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::new(format!("the demo went wrong: {otherwise}"))) }
}
