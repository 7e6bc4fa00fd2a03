//! An address, and the networks around it.

use std::net::{IpAddr, Ipv6Addr};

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
    pub(super) fn block(self) -> Self {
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
