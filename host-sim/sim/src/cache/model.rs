//! What each vendor documents of its cache, and what our module for that vendor asks of it.

use std::time::Duration;

use catgate_core::Headers;
use catgate_core::caching::{Answer, BRIEF, Extent, LARGEST_BYTES};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheModel {
    Fastly,
    Cloudflare,
}

const MINUTE: Duration = Duration::from_secs(60);

impl CacheModel {
    /// Cloudflare's is that of every plan but Enterprise.
    pub(super) fn largest_bytes(self) -> u64 {
        if self == Self::Fastly { LARGEST_BYTES } else { 512_000_000 }
    }

    /// Cloudflare cuts any range from the whole file. Fastly's module keeps ranges away from the HTTP cache.
    pub(super) fn extent(self, method: &str, asked: &Headers) -> Extent {
        if self == Self::Fastly { Extent::of(method, asked) } else { Extent::Whole }
    }

    pub(super) fn tells_apart_by(self, header: &str) -> bool {
        self == Self::Fastly || header == "accept-encoding"
    }

    /// How much longer a whole file is kept.
    pub(super) fn lifetime(self, asked: &Headers, answer: Answer) -> Duration {
        let own = self.own_lifetime(asked, answer);
        let lifetime = match (self, answer.status) {
            (Self::Fastly, _) => answer.longest().map_or(own, |longest| longest.min(own)),
            (Self::Cloudflare, 404) => BRIEF,
            (Self::Cloudflare, 300..) => Duration::ZERO,
            (Self::Cloudflare, _) => own,
        };
        lifetime.saturating_sub(answer.age())
    }

    /// What the platform would do if it were left to itself.
    fn own_lifetime(self, asked: &Headers, answer: Answer) -> Duration {
        let says = |name| answer.says("cache-control", name);
        let is_personal = says("private") || answer.headers.joined("set-cookie").is_some();
        let is_signed = asked.joined("authorization").is_some() && !says("public") && !says("s-maxage");
        let usual = match (self, answer.status) {
            _ if is_personal => None,
            // It takes no notice of `no-cache`.
            (Self::Fastly, 200 | 203 | 300 | 301 | 302 | 404 | 410) => Some(2 * MINUTE),
            (Self::Cloudflare, _) if is_signed || says("no-cache") || says("no-store") => None,
            (Self::Cloudflare, 200 | 301) => Some(120 * MINUTE),
            (Self::Cloudflare, 302 | 303) => Some(20 * MINUTE),
            (Self::Cloudflare, 404 | 410) => Some(3 * MINUTE),
            _ => None,
        };
        usual.map_or(Duration::ZERO, |usual| answer.stated().unwrap_or(usual))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn left_to_themselves_both_would_hide_a_late_segment_for_minutes() {
        let none = Headers::default();
        let answer = Answer { url: "https://origin.example.com/live/9.m4s", status: 404, headers: &none };
        let models = [CacheModel::Fastly, CacheModel::Cloudflare];
        assert_eq!(models.map(|model| model.own_lifetime(&none, answer).as_secs()), [120, 180]);
        assert_eq!(models.map(|model| model.lifetime(&none, answer)), [BRIEF; 2]);
    }
}
