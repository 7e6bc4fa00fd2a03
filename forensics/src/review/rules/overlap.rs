//! Sharing that the addresses show by themselves, whatever was fetched.
//!
//! Any IPv4 address and any IPv6 address may be one home, so each family is compared only with itself.

use super::signal::{Events, Signal};
use crate::review::network::Use;

pub fn note(uses: &[Use], events: &mut Events) {
    // A router that balances providers, a relay or a proxy in front of the edge gives one player several networks.
    let may_be_two = !super::starts::is_one_start(uses);
    for is_v4 in [true, false] {
        let family = || uses.iter().copied().filter(move |(request, _)| request.address.is_v4() == is_v4);
        note_refusals(family(), events);
        note_switches(family().filter(|(request, _)| request.is_allowed()), may_be_two, events);
    }
}

fn note_refusals<'a>(uses: impl Iterator<Item = Use<'a>> + Clone, events: &mut Events) {
    for ((last, from), (request, to)) in uses.clone().zip(uses.skip(1)) {
        if last.is_allowed() != request.is_allowed() && from.prefix != to.prefix && to.is_unrelated_to(from) {
            events.note(Signal::RefusedElsewhere, request.ms, last.token == request.token);
        }
    }
}

fn note_switches<'a>(uses: impl Iterator<Item = Use<'a>> + Clone, may_be_two: bool, events: &mut Events) {
    let switches = uses.clone().zip(uses.skip(1)).filter(|((_, from), (_, to))| from.prefix != to.prefix);
    let mut network_before = None;
    for ((last, from), (request, to)) in switches {
        let before = network_before.replace(from);
        if !to.is_unrelated_to(from) {
            continue;
        }
        let mut note = |signal| events.note(signal, request.ms, may_be_two && last.token == request.token);
        if may_be_two {
            note(Signal::TwoNetworks);
        }
        if to.is_abroad_from(from) {
            note(Signal::TwoCountries);
        }
        if before.is_some_and(|before| before.is_unrelated_to(from) && before.is_unrelated_to(to)) {
            note(Signal::ThreeNetworks);
        }
    }
}
