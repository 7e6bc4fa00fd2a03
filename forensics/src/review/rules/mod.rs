//! The rules. Each notes events among one subject's requests, and enough events in any one window are a finding.
//!
//! `clickhouse/rules.sql` has the same rules. Change both.

mod accounts;
mod overlap;
mod players;
mod signal;
mod starts;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

pub use self::accounts::sightings;
use self::signal::{Events, Fired, WINDOW};
pub use self::signal::{LONGEST_WINDOW, Signal};
use super::finding::{Evidence, Finding, NetworkUse};
use super::holders::{Account, Holders};
use super::kind::Kind;
use super::network::{self, Network, Use};
use super::request::{File, Request, Verdict};
use crate::review::settings::Settings;

const NETWORKS_LISTED: usize = 8;
/// A player fetches a segment's number for each track, and again after a seek. These times do not count to its rate.
const REFETCHES: std::ops::RangeInclusive<u32> = 2..=8;

/// `requests` are one subject's, sorted and distinct.
pub fn judge(requests: &[Request], holders: &Holders, settings: Settings) -> Vec<Finding> {
    let Some(first) = requests.first() else { return Vec::new() };
    let (holder, mut events) = (holders.get(first.holder), Events::default());
    let mut note_each = |signal, is_event: fn(&Request) -> bool| {
        requests.iter().filter(|request| is_event(request)).for_each(|request| events.note(signal, request.ms, false));
    };
    if holder.is_none() {
        note_each(Signal::Forged, |request| request.verdict == Verdict::Forged);
    } else {
        note_each(Signal::Expired, |request| request.verdict == Verdict::Expired);
        note_each(Signal::Anonymised, |request| {
            matches!(network::kind_name(request.network_kind), "vpn" | "tor" | "hosting" | "proxy")
        });
        if requests.len() > settings.max_requests as usize {
            note_requests(requests, &mut events);
        }
        note_country_changes(requests, &mut events);
        note_sharing(requests, &mut events);
    }

    let fired = events.fired(settings);
    let finding = |of_kind: &[Fired]| {
        let id = |is_session| holder.filter(|holder| holder.is_session == is_session).map(|holder| &*holder.id);
        let known = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(String::from);
        Finding {
            sub: known(id(true)),
            token_id: known(id(false)),
            address: first.subject().1.show_subscriber(),
            iss: known(holder.map(|holder| &*holder.iss)),
            acct: known(holder.map(|holder| &*holder.acct)),
            ..unnamed(of_kind[0].signal.kind(), of_kind, requests, |_| 1)
        }
    };
    fired.chunk_by(|one, other| one.signal.kind() == other.signal.kind()).map(finding).collect()
}

/// `sightings` are those of all of the account's playback sessions.
pub fn judge_account((iss, acct): Account, sightings: &mut [Request], settings: Settings) -> Option<Finding> {
    sightings.sort();
    let mut events = Events::default();
    accounts::note(sightings, settings, &mut events);
    let fired = events.fired(settings);
    (!fired.is_empty()).then(|| Finding {
        iss: (!iss.is_empty()).then(|| iss.into()),
        acct: Some(acct.into()),
        ..unnamed(Kind::SharedAccount, &fired, sightings, |sighting| sighting.number)
    })
}

/// A finding, but for its subject. `weight` is the number of requests that each stands for.
fn unnamed(kind: Kind, fired: &[Fired], requests: &[Request], weight: fn(&Request) -> u64) -> Finding {
    let (from, to) = fired.iter().fold((i64::MAX, 0), |(from, to), one| (from.min(one.from), to.max(one.to)));
    let mut networks = networks_between(requests, from - WINDOW, to, weight);
    let network_count = networks.len();
    networks.truncate(NETWORKS_LISTED);
    let signals = fired.iter().map(|fired| (fired.signal, fired.count)).collect();
    let (revocable, evidence) =
        (fired.iter().any(|fired| fired.is_proof), Evidence { signals, networks, network_count });
    Finding { kind, sub: None, token_id: None, address: None, iss: None, acct: None, from, to, revocable, evidence }
}

fn note_requests(requests: &[Request], events: &mut Events) {
    let mut fetches = FxHashMap::<_, u32>::default();
    for request in requests.iter().filter(|request| request.file != File::Manifest) {
        let count = fetches.entry(request.number).or_default();
        *count += u32::from(request.file == File::Segment);
        if request.file != File::Segment || !REFETCHES.contains(count) {
            events.note(Signal::Requests, request.ms, false);
        }
    }
}

/// A home's two families can be located differently, so each is compared with itself.
fn note_country_changes(requests: &[Request], events: &mut Events) {
    let mut last_of_family: [Option<&Request>; 2] = [None; 2];
    for request in requests.iter().filter(|request| request.country != [0; 2]) {
        if network::is_relay(request.network_kind) {
            continue;
        }
        let last = last_of_family[usize::from(request.address.is_v4())].replace(request);
        if last.is_some_and(|last| last.country != request.country && request.ms - last.ms <= WINDOW) {
            events.note(Signal::CountryChanges, request.ms, false);
        }
    }
}

fn note_sharing(requests: &[Request], events: &mut Events) {
    if requests.array_windows().all(|[one, next]| one.address.network() == next.address.network()) {
        return;
    }
    let networks = Network::all_of(requests);

    let uses: Vec<Use> =
        requests.iter().filter_map(|request| Some((request, network::find(&networks, request.address)?))).collect();
    players::note(&uses, events);
    starts::note(&uses, events);
    overlap::note(&uses, events);
}

/// The busiest first.
fn networks_between(requests: &[Request], from: i64, to: i64, weight: fn(&Request) -> u64) -> Vec<NetworkUse> {
    let mut counts = BTreeMap::<_, [u64; 2]>::new();
    for request in requests.iter().filter(|request| (from..=to).contains(&request.ms)) {
        counts.entry(request.address.network()).or_default()[usize::from(request.is_allowed())] += weight(request);
    }
    let describe = |network: Network| {
        let [refused, allowed] = *counts.get(&network.prefix)?;
        Some(NetworkUse {
            prefix: network.prefix.show_network(),
            country: (network.country != [0; 2]).then(|| String::from_utf8_lossy(&network.country).into()),
            asn: Some(network.asn).filter(|&asn| asn != 0),
            network: Some(network::kind_name(network.kind)).filter(|kind| !kind.is_empty()),
            allowed,
            refused,
        })
    };
    let mut networks: Vec<_> = Network::all_of(requests).into_iter().filter_map(describe).collect();
    networks.sort_by_key(|network| std::cmp::Reverse(network.allowed + network.refused));
    networks
}
