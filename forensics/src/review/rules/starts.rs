//! Sharing that the manifests show, where segments have no numbers to compare.
//!
//! A player begins with the title's top manifest. A network that arrives in mid-play and begins with it has a player
//! of its own, and if an older network carries on beside it, there are two.

use std::collections::BTreeMap;

use super::signal::{Events, Signal};
use crate::review::network::Use;
use crate::review::request::{File, Request};

/// Milliseconds. Some players fetch the manifest twice as they start.
const STARTING_TAKES: i64 = 5000;
/// Any more, and it is a live manifest, which any request may be for. Then only copies of segments show a start.
const MOST_FETCHES: usize = 3;
/// A viewer who has had more networks than this is in a carrier's pool, where a new one means nothing.
const MOST_NETWORKS_BEFORE: usize = 2;

struct Arrival {
    ms: i64,
    is_a_start: bool,
    fetches: usize,
}

/// After the rule for players, whose events it reads.
pub fn note(uses: &[Use], events: &mut Events) {
    let allowed = || uses.iter().filter(|(request, _)| request.is_allowed());
    let Some((top, _)) = allowed().next().filter(|(first, _)| first.file == File::Manifest) else { return };
    let mut arrivals = BTreeMap::new();
    for (request, network) in allowed() {
        let is_top = request.file == File::Manifest && request.track == top.track;
        let is_a_start = is_top && request.ms - top.ms >= STARTING_TAKES && arrivals.len() <= MOST_NETWORKS_BEFORE;
        let arrival = Arrival { ms: request.ms, is_a_start, fetches: 0 };
        arrivals.entry(network.prefix).or_insert(arrival).fetches += usize::from(is_top);
    }
    let has_copies = events.has(Signal::TwoCopies);
    let has_own_player = |arrival: &Arrival| arrival.is_a_start && (arrival.fetches <= MOST_FETCHES || has_copies);
    if !arrivals.values().any(has_own_player) {
        return;
    }
    for ((last, from), (request, to)) in allowed().zip(allowed().skip(1)) {
        let (from, to) = (&arrivals[&from.prefix], &arrivals[&to.prefix]);
        if from.ms != to.ms && has_own_player(if from.ms > to.ms { from } else { to }) {
            events.note(Signal::SecondStart, request.ms, last.token == request.token);
        }
    }
}

/// Whether the log holds the start, and no other network ever fetched the top manifest.
pub fn is_one_start(uses: &[Use]) -> bool {
    let mut allowed = uses.iter().filter(|(request, _)| request.is_allowed());
    allowed.next().is_some_and(|(top, home)| {
        let is_top = |request: &Request| request.file == File::Manifest && request.track == top.track;
        is_top(top) && allowed.all(|(request, network)| network.prefix == home.prefix || !is_top(request))
    })
}
