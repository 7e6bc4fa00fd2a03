//! Finding the viewer's address.

use std::net::{IpAddr, SocketAddr};

use crate::bundle::Client;
use crate::http::Request;

/// The peer, or the address that the outermost trusted proxy saw.
///
/// Entries are counted from the right, since a client can put anything on the left. Too few of them means that the
/// request went round a proxy, and the address is unknown.
pub(crate) fn address(request: &Request, client: &Client) -> Option<IpAddr> {
    let Some(inner_hops) = client.trusted_hops.checked_sub(1) else {
        return request.peer.map(|peer| peer.to_canonical());
    };
    let forwarded = request.headers.text(client.header())?;
    let entry = forwarded.rsplit(',').nth(inner_hops)?.trim();
    let address = entry.parse().or_else(|_| entry.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address| address.to_canonical())
}
