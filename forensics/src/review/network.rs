//! What addresses, and look-ups where there are any, say about who is behind them.

use std::net::{IpAddr, Ipv6Addr};

use super::request::{NETWORK_KINDS, Request};

/// IPv6, with IPv4 mapped into it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u128);

impl From<Option<IpAddr>> for Address {
    fn from(address: Option<IpAddr>) -> Self {
        match address {
            Some(IpAddr::V4(address)) => Self(address.to_ipv6_mapped().into()),
            Some(IpAddr::V6(address)) => Self(address.into()),
            None => Self::UNKNOWN,
        }
    }
}

impl Address {
    pub const UNKNOWN: Self = Self(0);

    pub fn is_v4(self) -> bool {
        self.0 >> 32 == 0xffff
    }

    /// What one line has to itself: an IPv4 address, or the /64 in which IPv6 privacy addresses come and go.
    pub fn subscriber(self) -> Self {
        self.prefix(32, 64)
    }

    /// What review counts as one network.
    pub fn network(self) -> Self {
        self.prefix(24, 56)
    }

    /// Wide enough to hold a carrier's pool of addresses.
    fn block(self) -> Self {
        self.prefix(8, 32)
    }

    pub fn show_subscriber(self) -> Option<String> {
        let suffix = if self.is_v4() || self.is_loopback_v6() { "" } else { "/64" };
        (self != Self::UNKNOWN).then(|| format!("{}{suffix}", self.ip()))
    }

    pub fn show_network(self) -> String {
        format!(
            "{}/{}",
            self.ip(),
            if self.is_v4() {
                24
            } else if self.is_loopback_v6() {
                128
            } else {
                56
            }
        )
    }

    fn prefix(self, v4_bits: u32, v6_bits: u32) -> Self {
        let bits = if self.is_v4() { 96 + v4_bits } else { v6_bits };
        // Cut short, `::1` would read as unknown.
        if self.is_loopback_v6() { self } else { Self(self.0 >> (128 - bits) << (128 - bits)) }
    }

    fn is_loopback_v6(self) -> bool {
        self.0 == 1
    }

    fn ip(self) -> IpAddr {
        Ipv6Addr::from(self.0).to_canonical()
    }
}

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

pub fn kind_name(kind: u8) -> &'static str {
    NETWORK_KINDS.get(usize::from(kind)).copied().unwrap_or_default()
}

/// These give one viewer a new address whenever they please.
pub fn is_relay(kind: u8) -> bool {
    matches!(kind_name(kind), "relay" | "tor")
}
