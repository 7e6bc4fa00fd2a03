//! Finding the viewer's address.

use std::net::IpAddr;

use crate::base::http::Request;
use crate::config::Client;

/// The peer, or the address that the outermost trusted proxy saw.
///
/// Entries are counted from the right, since a client can put anything on the left. Too few of them means that the
/// request went round a proxy, and the address is unknown.
pub(crate) fn address(request: &Request, client: &Client) -> Option<IpAddr> {
    let Some(inner_hops) = client.trusted_hops.checked_sub(1) else {
        return request.peer.map(|peer| peer.to_canonical());
    };
    let forwarded = request.headers.text(client.header())?;
    let entry = forwarded.rsplit(',').nth(inner_hops)?;
    read_entry(entry, client.ends_in_port()).map(|address| address.to_canonical())
}

/// An address alone or with a port, or an element of `Forwarded` (RFC 7239).
fn read_entry(entry: &str, ends_in_port: bool) -> Option<IpAddr> {
    let node = if entry.contains('=') { forwarded_for(entry)? } else { entry };
    let node = node.trim().trim_matches('"');
    if let Some(bracketed) = node.strip_prefix('[') {
        let (address, after) = bracketed.split_once(']')?;
        return without_zone(address).filter(|_| after.is_empty() || after.strip_prefix(':').is_some_and(is_port));
    }
    let before_port =
        || node.rsplit_once(':').filter(|(_, port)| is_port(port)).and_then(|(rest, _)| without_zone(rest));
    if ends_in_port { before_port().or_else(|| without_zone(node)) } else { without_zone(node).or_else(before_port) }
}

/// `None` if there are two, since a viewer's `Host` header could have put one of them there.
fn forwarded_for(element: &str) -> Option<&str> {
    let pairs = element.split(';').filter_map(|pair| pair.split_once('='));
    let mut nodes = pairs.filter(|(name, _)| name.trim().eq_ignore_ascii_case("for")).map(|(_, node)| node);
    nodes.next().filter(|_| nodes.next().is_none())
}

/// RFC 7239 lets a proxy hide the port behind a name that starts with `_`.
fn is_port(text: &str) -> bool {
    text.parse::<u16>().is_ok() || text.starts_with('_')
}

fn without_zone(address: &str) -> Option<IpAddr> {
    match address.split_once('%') {
        Some((address, _)) => address.parse().ok().map(IpAddr::V6),
        None => address.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn seen(header: &str, value: &str) -> Option<IpAddr> {
        let request = Request {
            id: String::new(),
            now_ms: 0,
            peer: None,
            method: "GET".into(),
            url: String::new(),
            headers: [(header, value)].into_iter().collect(),
        };
        address(&request, &Client { trusted_hops: 1, header: Some(header.into()), scheme: None })
    }

    /// With many groups of zeros and of decimal digits, which look like a port.
    fn addresses() -> impl Strategy<Value = IpAddr> {
        let group = prop_oneof![Just(0), Just(0x443), any::<u16>()];
        prop_oneof![any::<[u8; 4]>().prop_map(IpAddr::from), prop::array::uniform8(group).prop_map(IpAddr::from)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn every_spelling_gives_the_address(viewer in addresses(), port in prop_oneof![1..9999_u16, any::<u16>()]) {
            let (node, v6) = match viewer {
                IpAddr::V4(v4) => (v4.to_string(), v4.to_ipv6_mapped()),
                IpAddr::V6(v6) => (format!("[{v6}]"), v6),
            };
            let in_full = v6.segments().map(|group| format!("{group:04X}")).join(":");
            for (header, entry) in [
                ("X-Forwarded-For", viewer.to_string()),
                ("X-Forwarded-For", node.clone()),
                ("X-Forwarded-For", format!("{node}:{port}")),
                ("X-Forwarded-For", format!("\"{viewer}\"")),
                ("X-Forwarded-For", format!("{v6}%eth0")),
                ("X-Forwarded-For", in_full.clone()),
                ("X-Forwarded-For", format!("{in_full}:{port}")),
                ("cloudfront-viewer-address", format!("{viewer}:{port}")),
                ("CloudFront-Viewer-Address", format!("{v6}:{port}")),
                ("CloudFront-Viewer-Address", format!("{node}:{port}")),
                ("Forwarded", format!("for=\"{node}:{port}\"")),
                ("Forwarded", format!("by=10.0.0.1; For=\"{node}:_hidden\";proto=https")),
            ] {
                for before in ["", "198.51.100.9, ", "for=\"198.51.100.9,"] {
                    prop_assert_eq!(seen(header, &format!("{before}{entry}")), Some(viewer.to_canonical()), "{}", entry);
                }
            }
        }
    }

    #[test]
    fn what_names_no_one_address_gives_none() {
        for entry in [
            "",
            "unknown",
            "for=_hidden",
            "by=10.0.0.1",
            "for=10.0.0.1;host=\"a;for=10.0.0.2\"",
            "10.0.0.1:65536",
            "010.0.0.1",
            "10.0.0.1%eth0",
            "[::1]x",
        ] {
            assert_eq!(seen("Forwarded", entry), None, "{entry}");
        }
    }
}
