//! What a platform's HTTP cache may keep of an origin's answers, and for how long.
//!
//! Left to themselves, the caches keep a 404 and a live playlist for minutes. `docs/reference/caching.md` states these
//! rules for users.

use std::time::Duration;

use crate::base::headers::Headers;
use crate::base::http::ByteRange;
use crate::base::url::{NormalPath, UrlParts};
use crate::request::format::Format;

/// Long enough to spare the origin a crowd, and too short for a player to notice.
pub const BRIEF: Duration = Duration::from_secs(1);
/// The most that Fastly's cache takes.
pub const LARGEST_BYTES: u64 = 100_000_000;
/// A range passes through the module's memory on its way into the cache, within Fastly's limit on processor time.
const LARGEST_PIECE_BYTES: u64 = 20_000_000;
/// For a range of media whose origin states no lifetime. It is Fastly's own for a whole file.
const USUAL: Duration = Duration::from_secs(120);

/// An origin's answer to a request that every viewer may share.
#[derive(Clone, Copy)]
pub struct Answer<'a> {
    /// Absolute. Only its path is looked at.
    pub url: &'a str,
    pub status: u16,
    pub headers: &'a Headers,
}

/// How much of a file a request asks for, as a cache that fetches only whole files must tell apart.
#[derive(Debug, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// A range that other viewers will ask for too, so it is worth keeping under a key of its own.
    Piece(Piece),
    /// A seek, several ranges, or a range with a condition. Only the origin can answer it.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece(ByteRange);

impl Extent {
    pub fn of(method: &str, headers: &Headers) -> Self {
        let Some(range) = headers.text("range") else { return Self::Whole };
        let is_plain = method == "GET" && !headers.iter().any(|(name, _)| name.starts_with("if-"));
        // Some players ask for every file as `bytes=0-`.
        let is_common = |range: &ByteRange| range.first == 0 || range.last != u64::MAX;
        let range = ByteRange::parse(&range, None).filter(|range| is_plain && is_common(range));
        range.map_or(Self::Other, |range| Self::Piece(Piece(range)))
    }
}

impl Piece {
    /// `file` is the key of the whole file. No URL holds a space, so no file can have this key.
    pub fn key(self, file: &str) -> String {
        format!("{file} {}", self.0)
    }

    /// How much longer the answer may be kept. Zero means not at all.
    pub fn lifetime(self, answer: Answer) -> Duration {
        let Answer { status, headers, .. } = answer;
        let is_keepable =
            answer.length().is_some_and(|length| length <= LARGEST_PIECE_BYTES) && answer.suits_everyone();
        let stated = headers.text("content-range").unwrap_or_default();
        let size = stated.rsplit_once('/').and_then(|(_, size)| size.parse::<u64>().ok());
        let asked = match self.0.last {
            u64::MAX => size.and_then(|size| size.checked_sub(1)).map(|last| ByteRange { last, ..self.0 }),
            _ => Some(self.0),
        };
        let is_all =
            if status == 200 { self.0.last == u64::MAX } else { asked.is_some() && ByteRange::sent(&stated) == asked };
        let lifetime = match status {
            _ if !is_keepable || headers.lines("content-encoding").next().is_some() => Duration::ZERO,
            404 | 410 => BRIEF,
            200 | 206 if is_all => {
                let has_date = headers.lines("expires").next().is_some();
                answer.stated().unwrap_or(if has_date { BRIEF } else { USUAL })
            }
            // The file may still be growing.
            206 => BRIEF,
            _ => Duration::ZERO,
        };
        answer.longest().map_or(lifetime, |longest| longest.min(lifetime)).saturating_sub(answer.age())
    }
}

impl Answer<'_> {
    /// The greatest age at which a cache may still give it out. `None` leaves that to the origin's headers, or else to
    /// the platform's default.
    pub fn longest(self) -> Option<Duration> {
        // `Surrogate-Control` speaks to the CDN, and `Cache-Control` then only to browsers.
        let says =
            |name: &str| self.seconds("surrogate-control", "max-age").is_none() && self.says("cache-control", name);
        let is_forbidden =
            ["private", "no-store"].iter().any(|name| says(name) || self.says("surrogate-control", name));
        if is_forbidden || self.headers.lines("set-cookie").next().is_some() {
            return Some(Duration::ZERO);
        }
        let may_last = self.stated().is_some() || (matches!(self.status, ..300 | 304) && self.is_media());
        (self.status >= 400 || says("no-cache") || !may_last).then_some(BRIEF)
    }

    /// Whether Cloudflare, whose cache cannot be told once the answer is known, has given out what it should not have kept.
    pub fn is_overdue(self) -> bool {
        let state = self.headers.text("cf-cache-status").unwrap_or_default();
        // A copy from an upper tier comes without its age.
        let is_older = |longest| self.headers.lines("age").next().is_none() || self.age() >= longest;
        ["HIT", "STALE", "UPDATING"].contains(&state.as_str())
            && (self.longest().is_some_and(is_older) || !self.suits_everyone())
    }

    pub fn length(self) -> Option<u64> {
        self.headers.text("content-length")?.parse().ok()
    }

    /// How long it has been in other caches.
    pub fn age(self) -> Duration {
        Duration::from_secs(self.headers.text("age").and_then(|age| age.parse().ok()).unwrap_or(0))
    }

    /// The lifetime that the origin gives a shared cache.
    pub fn stated(self) -> Option<Duration> {
        let places = [("surrogate-control", "max-age"), ("cache-control", "s-maxage"), ("cache-control", "max-age")];
        places.into_iter().find_map(|(header, name)| self.seconds(header, name))
    }

    /// Whether one of a header's directives has this name.
    pub fn says(self, header: &str, name: &str) -> bool {
        self.directive(header, name).is_some()
    }

    fn seconds(self, header: &str, name: &str) -> Option<Duration> {
        self.directive(header, name)?.parse::<u32>().ok().map(|seconds| Duration::from_secs(seconds.into()))
    }

    fn directive(self, header: &str, name: &str) -> Option<String> {
        self.headers.text(header)?.split(',').find_map(|directive| {
            let (found, value) = directive.split_once('=').unwrap_or((directive, ""));
            found.trim().eq_ignore_ascii_case(name).then(|| value.trim().trim_matches('"').into())
        })
    }

    /// `Origin` never reaches the origin, and every cache tells encodings apart.
    fn suits_everyone(self) -> bool {
        let is_harmless = |name: &str| {
            let name = name.trim();
            ["", "accept-encoding", "origin"].contains(&name) || name.starts_with("access-control-")
        };
        self.headers.text("vary").is_none_or(|names| names.to_ascii_lowercase().split(',').all(is_harmless))
    }

    /// Whether both its name and its type say that it lists no other files, and so stays as it is.
    fn is_media(self) -> bool {
        let target = UrlParts::split(self.url).map_or("", |parts| parts.target);
        let path = target.split('?').next().unwrap_or_default();
        let kind = self.headers.text("content-type").unwrap_or_default().to_ascii_lowercase();
        let has_extension = path.rsplit('/').next().is_some_and(|name| name.contains('.'));
        let is_played = ["video/", "audio/", "image/"].iter().any(|start| kind.starts_with(start));
        // A server that takes `.ts` for a translation calls it text, and a manifest is often made by a script.
        let is_text = kind.starts_with("text/") && !path.ends_with(".ts");
        (is_played || (has_extension && !is_text))
            && Format::by_type(self.headers).is_none()
            && NormalPath::parse(path).is_ok_and(|path| Format::by_name(&path).is_none())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with<T>(file: &str, status: u16, lines: &[(&str, &str)], ask: impl Fn(Answer) -> T) -> T {
        let (url, headers) = (format!("https://origin.example.com/live/{file}"), lines.iter().copied().collect());
        ask(Answer { url: &url, status, headers: &headers })
    }

    #[test]
    fn errors_and_manifests_with_no_lifetime_are_brief() {
        let control = |value| ("cache-control", value);
        let cases: [(_, _, &[(&str, &str)], _); 16] = [
            ("1.m4s", 200, &[], None),
            ("1.m4s?a=b.mpd", 304, &[], None),
            ("1.ts", 200, &[("content-type", "text/vnd.trolltech.linguist")], None),
            ("9f2c", 200, &[("content-type", "video/mp4")], None),
            ("1.m4s", 404, &[control("max-age=3600")], Some(1)),
            ("1.m4s", 302, &[], Some(1)),
            ("1.m4s", 200, &[control("max-age=60, No-Cache")], Some(1)),
            ("1.m4s", 200, &[control("private, max-age=60")], Some(0)),
            ("1.m4s", 200, &[("set-cookie", "a=b")], Some(0)),
            ("a.m3u8", 200, &[], Some(1)),
            ("a.m3u8", 200, &[control("max-age=soon")], Some(1)),
            ("a.m3u8", 200, &[control("public, max-age=\"2\"")], None),
            ("a.mpd", 200, &[control("no-store"), ("surrogate-control", "max-age=5")], None),
            ("a.php", 200, &[("content-type", "audio/x-mpegURL")], Some(1)),
            ("a.php", 200, &[("content-type", "text/html")], Some(1)),
            ("manifest", 200, &[], Some(1)),
        ];
        for (file, status, lines, expected) in cases {
            let longest = with(file, status, lines, |answer| answer.longest());
            assert_eq!(longest.map(|longest| longest.as_secs()), expected, "{file} {status} {lines:?}");
        }
    }

    #[test]
    fn only_a_range_that_others_will_ask_for_is_a_piece() {
        let of = |method, lines: &[(&str, &str)]| Extent::of(method, &lines.iter().copied().collect());
        let key = |range| match of("GET", &[("range", range)]) {
            Extent::Piece(piece) => Some(piece.key("file")),
            _ => None,
        };
        assert_eq!(of("GET", &[("if-none-match", "x")]), Extent::Whole);
        assert_eq!([key("bytes=05-9"), key("bytes=0-")], [Some("file bytes=5-9".into()), Some("file bytes=0-".into())]);
        for range in ["bytes=5-", "bytes=-5", "bytes=0-1,3-4", "bytes=9-5", "lines=1-2"] {
            assert_eq!(of("GET", &[("range", range)]), Extent::Other, "{range}");
        }
        assert_eq!(of("HEAD", &[("range", "bytes=0-1")]), Extent::Other);
        assert_eq!(of("GET", &[("range", "bytes=0-1"), ("if-range", "x")]), Extent::Other);
    }

    #[test]
    fn a_piece_lasts_only_if_it_is_the_range_that_was_asked_for() {
        let lifetime = |status, extra: &[(&str, &str)]| {
            let lines = [&[("content-length", "5")], extra].concat();
            with("a.mp4", status, &lines, |answer| Piece(ByteRange { first: 5, last: 9 }).lifetime(answer).as_secs())
        };
        let (exact, hour) = (("content-range", "bytes 5-9/900"), ("cache-control", "max-age=3600"));
        assert_eq!([lifetime(206, &[exact]), lifetime(206, &[exact, hour, ("age", "600")])], [120, 3000]);
        assert_eq!([lifetime(206, &[("content-range", "bytes 5-7/*"), hour]), lifetime(404, &[hour])], [1, 1]);
        assert_eq!(lifetime(206, &[exact, ("expires", "0")]), 1);
        let all = |sent| {
            let lines = [("content-length", "5"), ("content-range", sent)];
            with("a.mp4", 206, &lines, |answer| {
                Piece(ByteRange { first: 0, last: u64::MAX }).lifetime(answer).as_secs()
            })
        };
        assert_eq!(["bytes 0-4/5", "bytes 0-4/*", "bytes 0-4/9"].map(all), [120, 1, 1]);
        assert_eq!([200, 416, 500].map(|status| lifetime(status, &[hour])), [0; 3]);
        for unshared in [
            ("vary", "User-Agent"),
            ("content-encoding", "gzip"),
            ("cache-control", "private"),
            ("surrogate-control", "no-store"),
        ] {
            assert_eq!(lifetime(206, &[exact, unshared]), 0, "{unshared:?}");
        }
    }

    #[test]
    fn only_a_copy_can_be_overdue() {
        let (hit, miss, old) = (("cf-cache-status", "HIT"), ("cf-cache-status", "MISS"), ("age", "9"));
        let is_overdue = |file, lines: &[(&str, &str)]| with(file, 200, lines, |answer| answer.is_overdue());
        assert!(is_overdue("a.m3u8", &[hit, old]) && is_overdue("a.m3u8", &[hit]));
        assert!(is_overdue("a.m4s", &[hit, old, ("vary", "Accept-Encoding, User-Agent")]));
        assert!(!is_overdue("a.m3u8", &[hit, ("age", "0")]) && !is_overdue("a.m3u8", &[miss, old]));
        assert!(!is_overdue("a.m3u8", &[hit, old, ("cache-control", "max-age=60")]));
        assert!(!is_overdue("a.m4s", &[hit, old, ("vary", "Origin")]));
    }
}
