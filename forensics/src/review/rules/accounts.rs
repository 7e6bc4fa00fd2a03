//! Sharing that only the account shows: each viewer has a playback session of their own, and they play at once.
//!
//! A household can look like any of this for an evening, so none of it is revocable.

use std::collections::{BTreeMap, BTreeSet};

use super::signal::{Events, MINUTE, Signal};
use crate::review::address::Address;
use crate::review::network::{self, Network};
use crate::review::request::Request;
use crate::review::settings::Settings;

/// Two are a traveller and the family at home.
const MOST_COUNTRIES: usize = 2;

/// Where one playback session was at the end of each minute that it played through: its last request in that minute,
/// with as `number` how many it was served on that network in the minute. `requests` are sorted and distinct.
///
/// So a viewer who changes channel is one stream at any moment, and a stream is in one place however it moves.
pub fn sightings(requests: &[Request]) -> Vec<Request> {
    let is_seen = |request: &&Request| request.is_allowed() && request.address != Address::UNKNOWN;
    let seen: Vec<_> = requests.iter().filter(is_seen).collect();
    let minutes: Vec<_> = seen.chunk_by(|one, next| one.ms / MINUTE == next.ms / MINUTE).collect();
    let sighting = |[minute, next]: &[&[&Request]; 2]| {
        let last =
            minute.last().filter(|last| next.first().is_some_and(|it| it.ms / MINUTE == last.ms / MINUTE + 1))?;
        let served = minute.iter().filter(|request| request.address.network() == last.address.network());
        Some(Request { number: served.count() as u64, ..**last })
    };
    minutes.array_windows().filter_map(sighting).collect()
}

/// `sightings` are those of all of one account's playback sessions, in order of time.
pub fn note(sightings: &[Request], settings: Settings, events: &mut Events) {
    let networks = Network::all_of(sightings);
    for minute in sightings.chunk_by(|one, next| one.ms / MINUTE == next.ms / MINUTE) {
        let prefixes: BTreeSet<_> = minute.iter().map(|sighting| sighting.address.network()).collect();
        let used: Vec<_> = prefixes.into_iter().filter_map(|prefix| network::find(&networks, prefix)).collect();
        let counts = [
            (Signal::ManyStreams, minute.len(), settings.max_streams as usize),
            (Signal::ManyPlaces, places(&used), settings.max_places as usize),
            (Signal::ManyCountries, countries(&used), MOST_COUNTRIES),
        ];
        for (signal, ..) in counts.into_iter().filter(|(_, count, most)| count > most) {
            events.note(signal, minute[0].ms, false);
        }
    }
}

/// The fewest that these networks can be. A home may have one of each family, unless their providers differ, and
/// a relay may be any of the others.
fn places(networks: &[&Network]) -> usize {
    let (mut in_all, mut by_provider) = ([0; 2], BTreeMap::<u32, [usize; 2]>::new());
    for network in networks.iter().filter(|network| !network::is_relay(network.kind)) {
        let family = usize::from(network.prefix.is_v4());
        in_all[family] += 1;
        by_provider.entry(network.asn).or_default()[family] += usize::from(network.asn != 0);
    }
    let homes = |[v6, v4]: [usize; 2]| v6.max(v4);
    homes(in_all).max(by_provider.into_values().map(homes).sum())
}

/// The country of a VPN or a relay is not the viewer's.
fn countries(networks: &[&Network]) -> usize {
    let is_located =
        |network: &&&Network| network.country != [0; 2] && matches!(network::kind_name(network.kind), "" | "clean");
    networks.iter().filter(is_located).map(|network| network.country).collect::<BTreeSet<_>>().len()
}
