//! The kinds of event, and how many of each make a finding.

use serde::Serialize;

use crate::review::kind::Kind;
use crate::review::settings::Settings;

const SECOND: i64 = 1000;
pub const MINUTE: i64 = 60 * SECOND;
/// Windows slide, so nothing hides by straddling two.
pub const WINDOW: i64 = 5 * MINUTE;
pub const LONGEST_WINDOW: i64 = 20 * MINUTE;

/// Those of one kind of finding stand together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    TwoPlayers,
    TwoPositions,
    TwoCopies,
    ThreeNetworks,
    TwoCountries,
    TwoNetworks,
    SecondStart,
    RefusedElsewhere,
    ManyStreams,
    ManyPlaces,
    ManyCountries,
    Forged,
    Requests,
    Expired,
    CountryChanges,
    Anonymised,
}

struct Threshold {
    /// Events within one slot of this many milliseconds count once, at the slot's start.
    slot: Option<i64>,
    needed: usize,
    within: i64,
}

impl Signal {
    pub fn kind(self) -> Kind {
        match self {
            Self::ManyStreams | Self::ManyPlaces | Self::ManyCountries => Kind::SharedAccount,
            Self::Forged => Kind::ForgedTokens,
            Self::Requests => Kind::RequestRate,
            Self::Expired => Kind::ExpiredReuse,
            Self::CountryChanges => Kind::CountryChange,
            Self::Anonymised => Kind::VpnUse,
            _ => Kind::SharedToken,
        }
    }

    pub fn explain(self, count: u64) -> String {
        let times = |unit| format!("{count} {unit}{}", if count == 1 { "" } else { "s" });
        let time = |slot| catgate_core::text::duration(count * slot);
        match self {
            Self::TwoPlayers => format!("two players on separate networks were seen taking turns {}", times("time")),
            Self::TwoPositions => format!("two players were at different points of the title for {}", time(60)),
            Self::TwoCopies => format!("two players were served side by side for {}", time(60)),
            Self::ThreeNetworks => format!("three or more unrelated networks took {}", times("turn")),
            Self::TwoCountries => format!("it was served in two countries at once for {}", time(10)),
            Self::TwoNetworks => format!("it was served on two unrelated networks at once for {}", time(10)),
            Self::SecondStart => format!("a second network started the title, and both were served for {}", time(30)),
            Self::RefusedElsewhere => format!("it was served on one network and refused on another for {}", time(10)),
            Self::ManyStreams => format!("it played too many streams at once for {}", time(60)),
            Self::ManyPlaces => format!("it played in too many places at once for {}", time(60)),
            Self::ManyCountries => format!("it played in three or more countries at once for {}", time(60)),
            Self::Forged => format!("{} with a token that did not verify", times("request")),
            Self::Requests => format!("{} counted towards its rate", times("request")),
            Self::Expired => format!("{} with an expired token", times("request")),
            Self::CountryChanges => format!("{} of country within five minutes", times("change")),
            Self::Anonymised => format!("{} through a VPN, Tor, a proxy or a hosting provider", times("request")),
        }
    }

    fn threshold(self, settings: Settings) -> Threshold {
        let (slot, needed, within) = match self {
            Self::TwoPlayers | Self::CountryChanges | Self::Anonymised => (None, 1, WINDOW),
            // These two may be one home, where a phone and a television both play while one hands over to the other.
            Self::TwoPositions => (Some(MINUTE), 3, WINDOW),
            Self::TwoCopies => (Some(MINUTE), 12, LONGEST_WINDOW),
            Self::ThreeNetworks => (None, 10, WINDOW),
            // Unbroken, and for longer than a phone keeps a connection on the network that it has left.
            Self::TwoCountries | Self::TwoNetworks => (Some(10 * SECOND), 9, 80 * SECOND),
            Self::SecondStart => (Some(30 * SECOND), 4, 90 * SECOND),
            Self::RefusedElsewhere => (Some(10 * SECOND), 6, WINDOW),
            Self::ManyStreams | Self::ManyPlaces | Self::ManyCountries => (Some(MINUTE), 10, LONGEST_WINDOW),
            Self::Forged => (None, 20, WINDOW),
            Self::Requests => (None, settings.max_requests as usize + 1, WINDOW),
            Self::Expired => (None, 15, WINDOW),
        };
        Threshold { slot, needed, within }
    }

    /// One viewer with two lines can show `TwoNetworks`, and after a reload `SecondStart`. With `RefusedElsewhere`
    /// the edge is already holding.
    fn proves_sharing(self) -> bool {
        self.kind() == Kind::SharedToken
            && !matches!(self, Self::TwoNetworks | Self::SecondStart | Self::RefusedElsewhere)
    }
}

#[derive(Default)]
pub struct Events(Vec<(Signal, i64, bool)>);

/// A signal that reached its threshold, from the first window in which it did to the last.
pub struct Fired {
    pub signal: Signal,
    pub from: i64,
    pub to: i64,
    pub count: u64,
    pub is_proof: bool,
}

impl Events {
    /// To be proof, both sides must have used the same token: some issuers give all of a viewer's devices one `sub`.
    pub fn note(&mut self, signal: Signal, ms: i64, can_prove: bool) {
        self.0.push((signal, ms, can_prove));
    }

    pub fn has(&self, signal: Signal) -> bool {
        self.0.iter().any(|event| event.0 == signal)
    }

    pub fn fired(mut self, settings: Settings) -> Vec<Fired> {
        self.0.sort();
        let fire = |events: &[(Signal, i64, bool)]| {
            let signal = events[0].0;
            let Threshold { slot, needed, within } = signal.threshold(settings);
            let mut times: Vec<_> = events.iter().map(|&(_, ms, _)| ms - ms % slot.unwrap_or(1)).collect();
            if slot.is_some() {
                times.dedup();
            }
            let is_dense = |window: &[i64]| window[needed - 1] - window[0] <= within;
            let first = times.windows(needed).position(is_dense)?;
            let last = times.windows(needed).rposition(is_dense)? + needed - 1;
            Some(Fired {
                signal,
                from: times[first],
                to: times[last] + slot.unwrap_or(0),
                count: (last - first + 1) as u64,
                is_proof: signal.proves_sharing() && events.iter().any(|&(.., can_prove)| can_prove),
            })
        };
        self.0.chunk_by(|one, other| one.0 == other.0).filter_map(fire).collect()
    }
}
