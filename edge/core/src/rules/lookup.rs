//! Asking the platform, or a geo service, about an address. `docs/reference/territories.md` has the service's contract.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::headers::Headers;
use crate::base::host::Host;
use crate::base::http::{Cache, Destination, OriginRequest};
use crate::base::location::Location;
use crate::base::reason::{Reason, Refusal};
use crate::config::{Edge, GeoService};
use crate::keep::answers::Place;

const MOST_ANSWER_BYTES: usize = 16 * 1024;
const CACHE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Cached {
    v: u32,
    url: String,
    fetched_ms: i64,
    seconds: u32,
    location: Location,
}

/// What is known about the viewer. An error is an outage, which is not the same as knowing nothing.
pub(crate) async fn locate(
    edge: &Edge,
    host: &impl Host,
    address: Option<IpAddr>,
    now_ms: i64,
) -> Result<Location, Refusal> {
    let Some(address) = address else { return Ok(Location::default()) };
    let service = edge.bundle.geo.as_ref();
    if !service.is_some_and(|service| service.always)
        && let Some(location) = host.locate(address).await
    {
        return Ok(location);
    }
    let service =
        service.ok_or_else(|| outage("this platform has no look-up, and the policy names no `[geo] service`"))?;

    let url = format!("{}/{address}", service.url);
    let place = Place::of(&url, service.cache_entries, host).filter(|_| service.cache_seconds > 0);
    let still_good = |entry: &[u8]| {
        let cached: Cached = serde_json::from_slice(entry).ok()?;
        let ages = 0..i64::from(cached.seconds.min(service.cache_seconds)) * 1000;
        ((cached.v, &cached.url) == (CACHE_VERSION, &url) && ages.contains(&now_ms.saturating_sub(cached.fetched_ms)))
            .then_some(cached.location)
    };
    if let Some(place) = &place
        && let Some(location) = place.find(host, still_good).await
    {
        return Ok(location);
    }

    let (location, seconds) = ask(edge, host, service, url.clone()).await?;
    if let Some(place) = place.filter(|_| seconds > 0) {
        let cached = Cached { v: CACHE_VERSION, url, fetched_ms: now_ms, seconds, location: location.clone() };
        place.keep(host, serde_json::to_vec(&cached).unwrap_or_default(), seconds).await;
    }
    Ok(location)
}

/// The answer, and for how many seconds it may be kept.
async fn ask(edge: &Edge, host: &impl Host, service: &GeoService, url: String) -> Result<(Location, u32), Refusal> {
    let mut headers = Headers::from_iter([("accept", "application/json")]);
    if let Some(auth) = &service.auth {
        headers.set(&auth.header, edge.secret(&auth.secret)?);
    }
    let timeout = Duration::from_millis(service.timeout_ms.into());
    let request = OriginRequest {
        destination: Destination::GeoService,
        method: "GET",
        url,
        headers,
        timeout,
        cache: Cache::Bypass,
    };
    let response = host.fetch(&request).await.map_err(|error| outage(error.as_str()))?;
    if response.status != 200 {
        return Err(outage(&format!("the service answered {}", response.status)));
    }
    let body = host.read_body(response.body, MOST_ANSWER_BYTES).await.map_err(|error| outage(error.as_str()))?;
    let location =
        Location::from_json(&body).ok_or_else(|| outage("the service's answer does not follow the contract"))?;
    let directives = response.headers.text("cache-control").unwrap_or_default();
    let limits = directives.split(',').filter_map(|directive| match directive.trim() {
        "no-store" | "no-cache" => Some(0),
        other => other.strip_prefix("max-age=")?.parse().ok(),
    });
    Ok((location, limits.fold(service.cache_seconds, u32::min)))
}

fn outage(cause: &str) -> Refusal {
    Reason::Unavailable.because(format!("the location look-up failed: {cause}"))
}
