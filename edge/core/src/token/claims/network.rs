//! The members of `catnip` and `ip`.

use std::net::IpAddr;

use ciborium::Value;
use ipnet::IpNet;

use super::shape::expected;
use crate::base::reason::Refusal;
use crate::token::value::integer;

const TAG_IPV4: u64 = 52;
const TAG_IPV6: u64 = 54;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Network {
    Prefix(IpNet),
    AutonomousSystem(u32),
}

impl Network {
    pub fn contains(&self, client: IpAddr) -> bool {
        matches!(self, Self::Prefix(prefix) if prefix.contains(&client))
    }

    pub fn needs_lookup(&self) -> bool {
        matches!(self, Self::AutonomousSystem(_))
    }

    pub fn read(value: &Value) -> Result<Self, Refusal> {
        let network = match value {
            Value::Integer(number) => u32::try_from(*number).ok().map(Self::AutonomousSystem),
            Value::Text(text) => parse_prefix(text).map(Self::Prefix),
            Value::Tag(TAG_IPV4, inner) => tagged::<4>(inner).map(Self::Prefix),
            Value::Tag(TAG_IPV6, inner) => tagged::<16>(inner).map(Self::Prefix),
            _ => None,
        };
        network.ok_or_else(|| expected("an address, a prefix or an AS number", value))
    }
}

impl std::fmt::Display for Network {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Prefix(prefix) => prefix.fmt(formatter),
            Self::AutonomousSystem(number) => write!(formatter, "AS{number}"),
        }
    }
}

/// A member of `catnip` as text.
pub fn describe_network(value: &Value) -> Option<String> {
    Network::read(value).ok().map(|network| network.to_string())
}

/// CIDR text or a single address. Issuers often write the viewer's address with a length, so host bits are dropped.
pub fn parse_prefix(text: &str) -> Option<IpNet> {
    let prefix = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?;
    Some(unmap(prefix.trunc()))
}

/// RFC 9164: an address, or `[length, leading bytes]`. Zero padding is tolerated; a bit past the length is not.
fn tagged<const BYTES: usize>(value: &Value) -> Option<IpNet>
where
    IpAddr: From<[u8; BYTES]>,
{
    let prefix = match value {
        Value::Bytes(bytes) => IpNet::from(IpAddr::from(<[u8; BYTES]>::try_from(bytes.as_slice()).ok()?)),
        Value::Array(fields) => {
            let [length, Value::Bytes(bytes)] = fields.as_slice() else { return None };
            let mut address = [0; BYTES];
            address.get_mut(..bytes.len())?.copy_from_slice(bytes);
            IpNet::new(address.into(), integer(length)?.try_into().ok()?).ok()?
        }
        _ => return None,
    };
    (prefix == prefix.trunc()).then(|| unmap(prefix))
}

/// A dual-stack issuer sees IPv4 viewers as `::ffff:a.b.c.d`. The edge sees them as IPv4.
fn unmap(prefix: IpNet) -> IpNet {
    match (prefix.addr(), prefix.addr().to_canonical(), prefix.prefix_len().checked_sub(96)) {
        (IpAddr::V6(_), mapped @ IpAddr::V4(_), Some(length)) => IpNet::new(mapped, length).unwrap_or(prefix),
        _ => prefix,
    }
}
