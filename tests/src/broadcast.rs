//! An edge in front of a packager that names its own host and base path in every URL, on demand and live.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use catgate_core::text::timestamp;

use crate::cinema::{Cinema, DASH, FILM_SECONDS, HLS, RENEWAL};
use crate::origin::{Asked, response};

/// How the names of titles start.
pub const KINDS: [&str; 3] = [ON_DEMAND, LIVE, LOW_LATENCY];
pub const ON_DEMAND: &str = "demand";
pub const LIVE: &str = "live";
pub const LOW_LATENCY: &str = "lowlatency";
/// Long enough that the first token has expired, however far ahead a player fetches.
pub const WATCHED_SECONDS: u64 = 22;

const BASE_PATH: &str = "/bucket/media";
/// Seconds that a channel has been on air at its first request.
const HEAD_START: u64 = 6;
const WINDOW: u64 = 12;
/// A low-latency segment is this many of the one-second files, which are its parts.
const PARTS: u64 = 2;

/// Both ways of renewal are on, and `policy` is added.
pub fn start(policy: &str) -> Cinema {
    Cinema::with_origin(FILM_SECONDS, BASE_PATH, &format!("{RENEWAL}\n{policy}"), |folder| {
        let packager = Packager { folder, starts: Mutex::default() };
        move |asked: &Asked| packager.answer(asked).unwrap_or_else(|| response(404, &[], ""))
    })
}

struct Packager {
    folder: PathBuf,
    starts: Mutex<HashMap<String, SystemTime>>,
}

impl Packager {
    fn answer(&self, asked: &Asked) -> Option<Vec<u8>> {
        let (path, query) = asked.target.split_once('?').unwrap_or((&asked.target, ""));
        let (title, file) = path.strip_prefix(BASE_PATH)?.strip_prefix("/vod/")?.split_once('/')?;
        let on_air = || SystemTime::now() - Duration::from_secs(HEAD_START);
        let start = *self.starts.lock().unwrap().entry(title.into()).or_insert_with(on_air);
        let base = format!("http://{}{BASE_PATH}/vod/{title}/", asked.headers.text("host")?);
        let channel = Channel {
            folder: &self.folder,
            base,
            start,
            kind: KINDS.into_iter().find(|kind| title.starts_with(kind))?,
        };

        let numbers: Vec<u64> = file.split(['_', '.']).filter_map(|piece| piece.parse().ok()).collect();
        let (media_type, body) = match (file.split('_').next()?, numbers.as_slice()) {
            (HLS, _) => ("application/vnd.apple.mpegurl", channel.named(HLS)?.into()),
            ("media", &[track]) => ("application/vnd.apple.mpegurl", channel.playlist(track, query)?.into()),
            (DASH, _) => ("application/dash+xml", channel.manifest()?.into()),
            ("time", _) => ("text/plain", iso(SystemTime::now()).into()),
            ("seg", &[track, number]) => ("video/mp4", channel.segment(track, number)?),
            ("whole", &[track, number]) => {
                let parts = (1..=PARTS).map(|part| channel.segment(track, number * PARTS + part));
                ("video/mp4", parts.collect::<Option<Vec<_>>>()?.concat())
            }
            _ => ("video/mp4", std::fs::read(self.folder.join(file)).ok()?),
        };
        Some(response(200, &[("content-type", media_type)], body))
    }
}

struct Channel<'a> {
    folder: &'a Path,
    base: String,
    start: SystemTime,
    kind: &'static str,
}

impl Channel<'_> {
    fn wait_for(&self, second: u64, most: Duration) {
        let wait = (self.start + Duration::from_secs(second)).duration_since(SystemTime::now());
        std::thread::sleep(wait.unwrap_or_default().min(most));
    }

    /// On demand too it comes no faster than it plays, but for a probe from the middle of the title.
    fn segment(&self, track: u64, number: u64) -> Option<Vec<u8>> {
        self.wait_for(number, Duration::from_millis(2500));
        std::fs::read(self.folder.join(format!("seg_{track}_{number}.m4s"))).ok()
    }

    /// One of ffmpeg's manifests, with the origin's name before each file's.
    fn named(&self, file: &str) -> Option<String> {
        let text = std::fs::read_to_string(self.folder.join(file)).ok()?;
        Some(
            ["media_", "init_", "seg_"]
                .iter()
                .fold(text, |text, name| text.replace(name, &format!("{}{name}", self.base))),
        )
    }

    fn manifest(&self) -> Option<String> {
        let (base, mut text) = (&self.base, self.named(DASH)?);
        if self.kind == ON_DEMAND {
            return Some(text);
        }
        let live = format!(
            r#"type="dynamic" availabilityStartTime="{}" minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT{WINDOW}S"
            suggestedPresentationDelay="PT4S" ignored"#,
            iso(self.start)
        );
        let clock = format!(r#"<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="{base}time"/></MPD>"#);
        // A timeline would list segments that are yet to come.
        while let Some((before, after)) = text.split_once("<SegmentTimeline>") {
            let (start, template) = before.rsplit_once("<SegmentTemplate")?;
            let second = template.split_once("timescale=")?.1.split(' ').next()?;
            let rest = after.split_once("</SegmentTimeline>")?.1;
            text = format!("{start}<SegmentTemplate duration={second}{template}{rest}");
        }
        let text = text.replace(r#"type="static""#, "").replace("mediaPresentationDuration", &live);
        Some(text.replace("<Period", &format!("<Location>{base}{DASH}</Location><Period")).replace("</MPD>", &clock))
    }

    fn playlist(&self, track: u64, query: &str) -> Option<String> {
        if self.kind == ON_DEMAND {
            return self.named(&format!("media_{track}.m3u8"));
        }
        let directive = |name| query.split('&').find_map(|pair| pair.strip_prefix(name)?.parse::<u64>().ok());
        if let Some(segment) = directive("_HLS_msn=") {
            self.wait_for(segment * PARTS + directive("_HLS_part=").unwrap_or(PARTS - 1) + 1, Duration::from_secs(6));
        }
        let (base, length) = (&self.base, if self.kind == LIVE { 1 } else { PARTS });
        let made = self.start.elapsed().ok()?.as_secs().min(FILM_SECONDS);
        let first = made.saturating_sub(WINDOW) / length;
        let mut text =
            format!("#EXTM3U\n#EXT-X-VERSION:9\n#EXT-X-TARGETDURATION:{length}\n#EXT-X-MEDIA-SEQUENCE:{first}\n");
        if self.kind == LOW_LATENCY {
            text += "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=3\n#EXT-X-PART-INF:PART-TARGET=1\n";
        }
        let shown_from = iso(self.start + Duration::from_secs(first * length));
        text += &format!("#EXT-X-MAP:URI=\"{base}init_{track}.mp4\"\n#EXT-X-PROGRAM-DATE-TIME:{shown_from}\n");
        for number in first * length + 1..=made {
            let file = format!("{base}seg_{track}_{number}.m4s");
            if self.kind == LIVE {
                text += &format!("#EXTINF:1,\n{file}\n");
                continue;
            }
            text += &format!("#EXT-X-PART:DURATION=1,INDEPENDENT=YES,URI=\"{file}\"\n");
            if number.is_multiple_of(PARTS) {
                text += &format!("#EXTINF:{PARTS},\n{base}whole_{track}_{}.m4s\n", number / PARTS - 1);
            }
        }
        if made == FILM_SECONDS {
            text += "#EXT-X-ENDLIST\n";
        } else if self.kind == LOW_LATENCY {
            text += &format!("#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{base}seg_{track}_{}.m4s\"\n", made + 1);
        }
        Some(text)
    }
}

fn iso(time: SystemTime) -> String {
    timestamp(time.duration_since(UNIX_EPOCH).unwrap().as_millis() as i64)
}
