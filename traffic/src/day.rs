//! Playing each case, and writing its log.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::net::IpAddr;

use catgate_forensics::logs::{Record, Text};
use fastrand::Rng;

use crate::case::{self, Case};
use crate::clock::{DAY, MIDNIGHT, MINUTE};
use crate::player::{File, Packaging};
use crate::scene::{Hit, Scene};

const REFRESH_EVERY: i64 = 4 * MINUTE;

/// The same seed and size always give the same day.
#[derive(Clone, Copy, Debug)]
pub struct Day {
    pub seed: u64,
    pub sessions: usize,
}

/// What one playback session really was.
#[derive(Clone, Debug)]
pub struct Planted {
    pub case: &'static Case,
    /// As a finding would name it.
    pub subject: String,
    pub is_live: bool,
    pub packaging: &'static str,
    pub has_look_ups: bool,
}

impl Day {
    /// Gives `visit` each playback session's start and records, one playback session after another.
    pub fn play(self, mut visit: impl FnMut(i64, &Record)) -> Vec<Planted> {
        let mut random = Rng::with_seed(self.seed);
        let mut cases = case::dealt(self.sessions);
        random.shuffle(&mut cases);
        let play_one = |(index, case): (usize, &'static Case)| {
            let start = MIDNIGHT + DAY * index as i64 / self.sessions as i64;
            let mut scene = Scene::new(random.fork(), start);
            (case.play)(&mut scene);
            let subject = log(&mut scene, |record| visit(start, record));
            let (is_live, has_look_ups) = (scene.title.is_live, scene.has_look_ups);
            Planted { case, subject, is_live, packaging: scene.title.packaging.name(), has_look_ups }
        };
        cases.into_iter().enumerate().map(play_one).collect()
    }

    /// Writes the day as the edge would have: a line for each request, in order of time.
    pub fn write(self, mut output: impl Write) -> io::Result<Vec<Planted>> {
        let (mut waiting, mut serial, mut written) = (BTreeMap::<_, Vec<u8>>::new(), 0_u64, Ok(()));
        let mut write = |line: Vec<u8>| {
            written = std::mem::replace(&mut written, Ok(())).and_then(|()| output.write_all(&line));
        };
        let planted = self.play(|start, record| {
            while let Some(due) = waiting.first_entry().filter(|entry| *entry.key() < (start, 0)) {
                write(due.remove());
            }
            let mut line = Vec::with_capacity(384);
            if serde_json::to_writer(&mut line, record).is_ok() {
                line.push(b'\n');
            }
            serial += 1;
            waiting.insert((record.ts, serial), line);
        });
        waiting.into_values().for_each(write);
        written.and_then(|()| output.flush()).map(|()| planted)
    }
}

/// Turns a scene into records, and returns its subject.
pub(crate) fn log(scene: &mut Scene, mut visit: impl FnMut(&Record)) -> String {
    let (name, account) = (scene.random.u64(..), format!("acct_{:08x}", scene.random.u32(..)));
    let account = scene.account.clone().unwrap_or(account);
    let sub = scene.has_sub.then(|| format!("sess_{name:016x}"));
    let latest = scene.hits.iter().map(|hit| hit.ms).max().unwrap_or(scene.start);
    let token_id = |generation| format!("{name:016x}{generation:08x}");
    let token_ids: Vec<_> = (0..=(latest - scene.start) / REFRESH_EVERY).map(token_id).collect();
    let (mut path, mut request_id, mut forger) = (String::new(), [0; 32], None);
    for hit in &scene.hits {
        write_path(&mut path, scene, hit);
        let _ = hex::encode_to_slice(scene.random.u128(..).to_le_bytes(), &mut request_id);
        let is_verified = hit.reason != "bad_signature";
        let claim = |text| Some(Text::from(text)).filter(|_| is_verified);
        // Whoever is handed a token is handed its successor a little late.
        let generation =
            if scene.is_refreshed { (hit.ms - hit.token_lag - scene.start).max(0) / REFRESH_EVERY } else { 0 };
        let place = Some(hit.exit).filter(|_| scene.has_look_ups && hit.reason == "ok");
        forger = Some(hit.exit.address).filter(|_| !is_verified);
        visit(&Record {
            v: Some(1),
            ts: hit.ms,
            request_id: str::from_utf8(&request_id).ok().map(Text::from),
            decision: if hit.reason == "ok" { "allow" } else { "deny" }.into(),
            reason: hit.reason.into(),
            status: Some(status(scene, hit)),
            method: Some("GET".into()),
            path: path.as_str().into(),
            client_ip: Some(hit.exit.address),
            sub: sub.as_deref().and_then(claim),
            acct: claim(&account),
            iss: claim("token.platform.example.com"),
            kid: claim("cat-key-2026-02-w1"),
            token_id: claim(&token_ids[generation as usize]),
            country: place.map(|exit| exit.country.into()),
            asn: place.map(|exit| exit.asn),
            network: place.map(|exit| exit.kind.into()),
            would_deny: place.filter(|exit| exit.kind == "vpn").map(|_| vec!["vpn".into()]),
            ..Record::default()
        });
    }
    forger.as_ref().map(IpAddr::to_string).or(sub).unwrap_or_else(|| token_id(0))
}

fn status(scene: &Scene, hit: &Hit) -> u16 {
    match hit.file {
        _ if hit.reason != "ok" => 403,
        File::Segment { .. } if scene.title.packaging == Packaging::ByteRanges => 206,
        _ => 200,
    }
}

fn write_path(path: &mut String, scene: &Scene, hit: &Hit) {
    const TRACKS: [&str; 4] = ["audio", "480p", "720p", "1080p"];
    let title = &scene.title;
    path.clear();
    path.push_str(&title.folder);
    let _ = match (hit.file, title.packaging) {
        (File::Master | File::Playlist { .. }, Packaging::Timed) => write!(path, "manifest.mpd"),
        (File::Master, _) => write!(path, "master.m3u8"),
        (File::Playlist { track }, _) => write!(path, "{}/index.m3u8", TRACKS[track]),
        (File::Segment { track, .. }, Packaging::ByteRanges) => write!(path, "{}.mp4", TRACKS[track]),
        (File::Segment { track, number }, Packaging::Muxed) => write!(path, "{}/seg_{number}.ts", TRACKS[track]),
        (File::Segment { track, number }, Packaging::Numbered) => write!(path, "{}/seg_{number}.m4s", TRACKS[track]),
        (File::Segment { track, number }, Packaging::Timed) => {
            write!(path, "{}/t{}.m4s", TRACKS[track], number * title.segment_ms * 90)
        }
    };
}
