//! One examination, from the top: the URL and its token, the walk, the checks and the proposal.

use std::time::Duration;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Carriers;
use ureq::http::{HeaderName, HeaderValue};

use crate::player::{Header, Hosts, Player, Web, web_url};
use crate::rehearsal::{self, Rehearsal, Setting};
use crate::report::Report;
use crate::veil::Veil;
use crate::walk::Walk;
use crate::{checks, propose};

const VERSION: u32 = 1;

/// A stream, and how to get at it.
pub struct Patient {
    pub url: String,
    /// With one, the walk goes through the simulator.
    pub setting: Option<Setting>,
    /// Lines such as `Name: value`, for the URL's own site.
    pub headers: Vec<String>,
    pub origins: Vec<String>,
    pub other_hosts: Vec<String>,
    /// How many to fetch of each rendition.
    pub segments: u64,
    pub timeout: Duration,
}

/// An error means that it could not start. Whatever is wrong with the stream is in the report.
pub fn examine(patient: Patient, progress: Progress) -> Result<Report> {
    let written = patient.url.trim().trim_matches(['"', '\'']);
    let mut headers = patient.headers.iter().map(|line| header(line)).collect::<Result<Vec<_>>>()?;
    let mut hosts = Hosts::default();
    patient.other_hosts.iter().try_for_each(|host| hosts.add(host))?;
    let origins = patient.origins.iter().map(|url| web_url(url).map_err(|error| error.context("--origin")));
    let origins = origins.collect::<Result<Vec<_>>>()?;
    let of_policy = patient.setting.iter().flat_map(|setting| rehearsal::origins(&setting.policy));
    of_policy.chain(origins.clone()).for_each(|origin| hosts.add_site(&origin));

    let carriers = patient.setting.as_ref().map_or_else(Carriers::default, |it| it.policy.bundle.carriers.clone());
    let mut veil = Veil::new(carriers.path);
    let (rehearsal, url) = match patient.setting {
        Some(setting) => {
            let (mut rehearsal, mut url) = Rehearsal::start(setting, written, &mut headers, &hosts, &veil)?;
            rehearsal.admit(&mut url, &mut headers, &mut veil, patient.timeout.as_secs().cast_signed())?;
            (Some(rehearsal), url)
        }
        None => (None, web_url(written).inspect(|url| hosts.add_site(url))?),
    };
    let shown = veil.show(&url, rehearsal.as_ref().map(|_| &url));
    let detour = rehearsal.as_ref().map(|rehearsal| (url.origin(), rehearsal.address));
    let web = Web::new(hosts, detour, patient.timeout, progress.task("walking the stream, request", None));

    let mut walk = Walk::run(Player::new(web, veil, url, headers, &carriers.header), rehearsal, patient.segments);
    let checks = checks::run(&mut walk, &origins);
    Ok(Report {
        v: VERSION,
        plays: !walk.findings.has_failure(),
        url: shown,
        minted_for: walk.rehearsal.as_ref().and_then(Rehearsal::minted_for),
        renditions: walk.tally(),
        checks,
        proposal: propose::propose(&walk),
        findings: walk.findings.worst_first(),
    })
}

/// The error does not quote the line, since it may hold a token.
fn header(line: &str) -> Result<Header> {
    let split = line.split_once(':').map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim().to_owned()));
    (split.filter(|(name, value)| name.parse::<HeaderName>().is_ok() && value.parse::<HeaderValue>().is_ok()))
        .ok_or_else(|| {
            Error::new("a header or a cookie is not well formed").help("write -H 'Name: value', on one line")
        })
}
