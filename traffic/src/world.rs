//! Made-up providers, and the lines that viewers get from them. The addresses are random, and nothing contacts them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;

pub const HOME: usize = 0;
const COUNTRIES: [&str; 5] = ["GB", "IE", "FR", "DE", "BR"];
/// In each country. The first two have half of the market.
const FIXED_PROVIDERS: [u32; 8] = [0, 0, 1, 1, 2, 3, 4, 5];
const CARRIERS: std::ops::Range<u32> = 6..9;
const RELAYS: std::ops::Range<u32> = 9..12;
const VPN: u32 = 12;

/// An address, and what a look-up would say of it.
#[derive(Clone, Copy, Debug)]
pub struct Exit {
    pub address: IpAddr,
    pub country: &'static str,
    pub asn: u32,
    pub kind: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub struct Provider {
    country: usize,
    number: u32,
}

/// A subscriber's two addresses.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub provider: Provider,
    pub v4: Exit,
    pub v6: Exit,
    /// What a device that keeps to one address uses.
    pub usual: Exit,
}

impl Provider {
    pub fn fixed(random: &mut Rng, country: usize) -> Self {
        Self { country, number: FIXED_PROVIDERS[random.usize(..FIXED_PROVIDERS.len())] }
    }

    pub fn carrier(random: &mut Rng, country: usize) -> Self {
        Self { country, number: random.u32(CARRIERS) }
    }

    pub fn relay(random: &mut Rng) -> Self {
        Self { country: HOME, number: random.u32(RELAYS) }
    }

    pub fn vpn() -> Self {
        Self { country: HOME, number: VPN }
    }

    /// A fixed provider or a carrier, as often abroad as not.
    pub fn any(random: &mut Rng) -> Self {
        let country = if random.bool() { HOME } else { abroad(random) };
        if random.u8(..4) == 0 { Self::carrier(random, country) } else { Self::fixed(random, country) }
    }

    pub fn line(self, random: &mut Rng) -> Line {
        let asn = 64_512 + 20 * self.country as u32 + self.number;
        // Each provider has three /12s, in /8s that it shares with others.
        let block = Rng::with_seed(u64::from(3 * asn + random.u32(..3))).u32(77 << 4..96 << 4);
        let v4 = Ipv4Addr::from(block << 20 | random.u32(..1 << 20));
        let v6 = Ipv6Addr::from(u128::from(0x2a00_0000 + asn) << 96 | random.u128(..1 << 96));
        let kind = match self.number {
            VPN => "vpn",
            number if RELAYS.contains(&number) => "relay",
            _ => "clean",
        };
        let [v4, v6] =
            [v4.into(), v6.into()].map(|address| Exit { address, country: COUNTRIES[self.country], asn, kind });
        Line { provider: self, v4, v6, usual: if random.u8(..5) < 2 { v6 } else { v4 } }
    }
}

impl Exit {
    /// Another address that differs in no more than its last `bits`.
    pub fn near(self, random: &mut Rng, bits: u32) -> Self {
        let address = match self.address {
            IpAddr::V4(address) => Ipv4Addr::from(address.to_bits() ^ random.u32(..1 << bits)).into(),
            IpAddr::V6(address) => Ipv6Addr::from(address.to_bits() ^ random.u128(..1 << bits)).into(),
        };
        Self { address, ..self }
    }
}

pub fn abroad(random: &mut Rng) -> usize {
    random.usize(1..COUNTRIES.len())
}
