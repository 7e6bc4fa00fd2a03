//! An edge in front of tiny HLS and DASH titles, for real players.
//!
//! The origin releases segments at the speed of playback, so that no player can finish inside one token's lifetime.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use catgate_control::time;
use serde_json::Value;

use crate::edge::Edge;
use crate::origin::{Asked, Origin, response};
use crate::project::Project;
use crate::tools;

/// Seconds that a token lives.
pub const LIFETIME: i64 = 10;
/// A player may go seven segments without a request before it misses a renewal.
pub const RENEWAL: &str = "[renewal]\nlifetime = 10\nwindow = 8";
/// Each segment lasts a second. The film is three lifetimes long, and more than any player can fetch ahead.
pub const FILM_SECONDS: u64 = 38;
pub const CLIP_SECONDS: u64 = 3;
pub const FRAME_RATE: u64 = 10;
pub const HLS: &str = "master.m3u8";
pub const DASH: &str = "manifest.mpd";
/// A title whose name starts with this has manifests with absolute URLs.
pub const ABSOLUTE: &str = "absolute";

/// How far ahead of playback the origin lets a player get.
const LEAD_SECONDS: u64 = 4;
/// Enough to pace a player that goes in order. Shaka first probes a segment from the middle of the title.
const LONGEST_HOLD: Duration = Duration::from_millis(2500);

pub struct Cinema {
    pub project: Project,
    pub edge: Edge,
    pub seconds: u64,
    media: tempfile::TempDir,
}

/// The edge's log for one title.
#[derive(Debug)]
pub struct Viewing {
    seconds: u64,
    records: Vec<Value>,
}

impl Cinema {
    /// Every `/vod/<title>/` is the same `seconds` of video and audio, with a clock of its own.
    pub fn new(seconds: u64, policy: &str) -> Self {
        Self::with_origin(seconds, "", policy, paced)
    }

    /// `origin` is given the folder of the files, and returns what answers each request.
    pub fn with_origin<A>(seconds: u64, base_path: &str, policy: &str, origin: impl FnOnce(PathBuf) -> A) -> Self
    where
        A: Fn(&Asked) -> Vec<u8> + Send + Sync + 'static,
    {
        let media = tempfile::tempdir().unwrap();
        encode(seconds, media.path());
        let origin = Origin::new(origin(media.path().into()));
        let project = Project::with_origin(&(origin.url() + base_path));
        project.extend_policy(policy);
        Self { edge: Edge::watching(&project), project, seconds, media }
    }

    /// The HLS title as a file, with no edge in the way.
    pub fn original(&self) -> String {
        self.media.path().join(HLS).display().to_string()
    }

    pub fn viewing(&self, title: &str) -> Viewing {
        let records = self.edge.log.all().into_iter().map(|line| serde_json::from_str::<Value>(&line).unwrap());
        let folder = format!("/vod/{title}/");
        let records = records.filter(|record| record["path"].as_str().unwrap().starts_with(&folder)).collect();
        Viewing { seconds: self.seconds, records }
    }
}

impl Viewing {
    /// How many requests had this flag.
    pub fn flagged(&self, flag: &str) -> usize {
        let has_flag = |record: &&Value| record["flags"].as_array().is_some_and(|flags| flags.contains(&flag.into()));
        self.records.iter().filter(has_flag).count()
    }

    /// Each reason that a request was refused for.
    pub fn refusals(&self) -> Vec<&str> {
        let reasons = self.records.iter().map(|record| record["reason"].as_str().unwrap());
        reasons.filter(|&reason| reason != "ok").collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Nothing was refused, and each segment of both tracks came through the edge under one token's identity.
    #[track_caller]
    pub fn assert_complete(&self) {
        assert!(self.refusals().is_empty(), "{}", self.summary());
        let served = || self.records.iter().filter(|record| matches!(record["status"].as_u64(), Some(200 | 206)));
        for name in (1..=self.seconds).flat_map(|number| [0, 1].map(|track| format!("/seg_{track}_{number}.m4s"))) {
            let is_served = served().any(|record| record["path"].as_str().unwrap().ends_with(&name));
            assert!(is_served, "{name} was not served:\n{}", self.summary());
        }
        assert_eq!(served().map(|record| record["token_id"].as_str().unwrap()).collect::<BTreeSet<_>>().len(), 1);
    }

    /// Nothing was refused or missing, and the edge served this many seconds of both tracks across a renewal.
    #[track_caller]
    pub fn assert_renewed_through(&self, seconds: u64) {
        let is_served = |record: &Value| matches!(record["status"].as_u64(), Some(200 | 204 | 206));
        assert!(self.records.iter().all(is_served), "{}", self.summary());
        assert!(self.lifetimes() >= 1 && self.flagged("renewed") > 0, "{}", self.summary());
        for track in [0, 1] {
            let paths: BTreeSet<_> = self.records.iter().map(|record| record["path"].as_str().unwrap()).collect();
            let count =
                |name: &str| paths.iter().filter(|path| path.contains(&format!("/{name}_{track}_"))).count() as u64;
            assert!(count("seg") + 2 * count("whole") >= seconds, "{}", self.summary());
        }
    }

    /// How many of the paths have this in them.
    pub fn asked_for(&self, part: &str) -> usize {
        self.records.iter().filter(|record| record["path"].as_str().unwrap().contains(part)).count()
    }

    /// Whole token lifetimes from the first request to the last.
    pub fn lifetimes(&self) -> i64 {
        let times = || self.records.iter().map(|record| time::parse_time(record["ts"].as_str().unwrap()).unwrap());
        (times().max().unwrap() - times().min().unwrap()) / LIFETIME
    }

    pub fn summary(&self) -> String {
        let line = |record: &Value| ["ts", "status", "reason", "path", "flags"].map(|key| record[key].to_string());
        self.records.iter().map(|record| line(record).join(" ") + "\n").collect()
    }
}

/// The arguments of `catgate` that mint a token for `title`.
pub fn mint(title: &str, options: &str) -> Vec<String> {
    format!("token mint --path /vod/{title}/ {options}").split_whitespace().map(String::from).collect()
}

fn paced(folder: PathBuf) -> impl Fn(&Asked) -> Vec<u8> {
    let starts = Mutex::new(HashMap::new());
    move |asked| {
        let (title, file) = asked.target.rsplit_once('/').unwrap();
        let Ok(bytes) = std::fs::read(folder.join(file)) else { return response(404, &[], "") };
        let start = *starts.lock().unwrap().entry(title.to_owned()).or_insert_with(Instant::now);
        let due = start + Duration::from_secs(number(file).unwrap_or(0).saturating_sub(LEAD_SECONDS));
        std::thread::sleep(due.saturating_duration_since(Instant::now()).min(LONGEST_HOLD));

        let media_type = match file.rsplit('.').next() {
            Some("m3u8") => "application/vnd.apple.mpegurl",
            Some("mpd") => "application/dash+xml",
            _ => return response(200, &[("content-type", "video/mp4")], bytes),
        };
        let site = format!("http://{}{title}/", asked.headers.text("host").unwrap());
        let base = if title.contains(ABSOLUTE) { &site } else { "" };
        let manifest = ["media_", "init_", "seg_"]
            .iter()
            .fold(String::from_utf8(bytes).unwrap(), |text, name| text.replace(name, &format!("{base}{name}")));
        response(200, &[("content-type", media_type)], manifest)
    }
}

fn number(segment: &str) -> Option<u64> {
    segment.strip_prefix("seg_")?.strip_suffix(".m4s")?.split_once('_')?.1.parse().ok()
}

/// Audio is a track of its own, so that requests overlap as they do in a real service.
fn encode(seconds: u64, folder: &Path) {
    // Any longer, and the audio spills into one more segment, too short for hls.js to fetch and so to finish.
    let duration = seconds as f64 - 0.1;
    let options = format!(
        "-f lavfi -i testsrc=size=128x72:rate={FRAME_RATE} -f lavfi -i sine=sample_rate=48000 -t {duration} \
         -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g {FRAME_RATE} -c:a aac -b:a 16k \
         -f dash -seg_duration 1 -use_timeline 1 -hls_playlist 1 \
         -init_seg_name init_$RepresentationID$.mp4 -media_seg_name seg_$RepresentationID$_$Number$.m4s {DASH}"
    );
    let output = tools::ffmpeg().args(options.split(' ')).current_dir(folder).output().expect("ffmpeg is installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
