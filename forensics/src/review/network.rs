//! What addresses, and look-ups where there are any, say about who is behind them.

use super::address::Address;
use super::request::{NETWORK_KINDS, Request};

/// A network that one subject used. Only some requests are looked up, so what any of them learnt holds for all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Network {
    pub prefix: Address,
    pub asn: u32,
    pub country: [u8; 2],
    pub kind: u8,
}

impl Network {
    /// In order of their prefixes.
    pub fn all_of(requests: &[Request]) -> Vec<Self> {
        let mut networks = std::collections::BTreeMap::<_, Self>::new();
        for request in requests.iter().filter(|request| request.address != Address::UNKNOWN) {
            let prefix = request.address.network();
            let known = networks.entry(prefix).or_insert(Self { prefix, ..Self::default() });
            known.asn = known.asn.max(request.asn);
            known.country = known.country.max(request.country);
            known.kind = known.kind.max(request.network_kind);
        }
        networks.into_values().collect()
    }

    /// Whether no one provider would hand a device both, one request after another.
    pub fn is_unrelated_to(&self, other: &Self) -> bool {
        if is_relay(self.kind) || is_relay(other.kind) {
            return false;
        }
        if self.asn != 0 && other.asn != 0 {
            return self.asn != other.asn;
        }
        self.prefix.block() != other.prefix.block() || self.is_abroad_from(other)
    }

    /// Whether the two cannot be one home, nor one carrier's pool. IPv6 has no pools.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        let by_address = match (self.prefix.is_v4(), other.prefix.is_v4()) {
            (true, true) => self.prefix.block() != other.prefix.block(),
            (false, false) => true,
            _ => false,
        };
        let by_look_up = self.asn != 0 && other.asn != 0 && self.asn != other.asn || self.is_abroad_from(other);
        (by_address || by_look_up) && !(is_relay(self.kind) && is_relay(other.kind))
    }

    pub fn is_abroad_from(&self, other: &Self) -> bool {
        self.country != [0; 2] && other.country != [0; 2] && self.country != other.country
    }
}

/// `networks` are from [`Network::all_of`].
pub fn find(networks: &[Network], address: Address) -> Option<&Network> {
    networks.get(networks.binary_search_by_key(&address.network(), |network| network.prefix).ok()?)
}

pub fn kind_name(kind: u8) -> &'static str {
    NETWORK_KINDS.get(usize::from(kind)).copied().unwrap_or_default()
}

/// These give one viewer a new address whenever they please.
pub fn is_relay(kind: u8) -> bool {
    matches!(kind_name(kind), "relay" | "tor")
}

/// A request, with all that is known of its network.
pub type Use<'a> = (&'a Request, &'a Network);
