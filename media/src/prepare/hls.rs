//! Writing HLS playlists.

use jiff::SignedDuration;

use super::names::{INIT, Names, SINGLE_FILE};
use super::track::{Programme, Track};

pub(super) const MASTER: &str = "master.m3u8";
pub(super) const PLAYLIST: &str = "index.m3u8";
const HEAD: &str = "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS\n";

pub(super) fn master(tracks: &[&Track], programme: &Programme) -> String {
    let (mut text, sound) = (String::from(HEAD), tracks.iter().find(|track| track.picture.is_none()));
    if let Some(Track { folder, .. }) = sound {
        text += "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"sound\",NAME=\"Main\",DEFAULT=YES,AUTOSELECT=YES,CHANNELS=\"2\",";
        text += &format!("URI=\"{folder}{PLAYLIST}\"\n");
    }
    let rate = f64::from(programme.rate.0) / f64::from(programme.rate.1);
    for (track, picture) in tracks.iter().filter_map(|track| Some((track, track.picture?))) {
        let together = || [track].into_iter().chain(sound);
        text += &format!(
            "#EXT-X-STREAM-INF:BANDWIDTH={},RESOLUTION={}x{},FRAME-RATE={rate:.3},CODECS=\"{}\"{}\n{}{PLAYLIST}\n",
            together().map(|track| track.bandwidth(programme)).sum::<u64>(),
            picture.width,
            picture.height,
            together().map(|track| track.codec.as_str()).collect::<Vec<_>>().join(","),
            if sound.is_some() { ",AUDIO=\"sound\"" } else { "" },
            track.folder,
        );
    }
    text
}

pub(super) fn playlist(track: &Track, programme: &Programme) -> String {
    // It may never change, and a segment of sound can be one of its frames longer than the rest.
    let target = (programme.segment_seconds + 0.05).round().max(1.0);
    let first = track.segments.front();
    let mut text = format!("{HEAD}#EXT-X-TARGETDURATION:{target}\n");
    text += &format!("#EXT-X-MEDIA-SEQUENCE:{}\n", first.map_or(0, |first| first.number));
    let is_ranged = programme.names == Names::SingleFile;
    if programme.live.is_none() {
        text += "#EXT-X-PLAYLIST-TYPE:VOD\n";
    }
    text += &match is_ranged {
        true => format!("#EXT-X-MAP:URI=\"{SINGLE_FILE}\",BYTERANGE=\"{}@0\"\n", track.init_bytes),
        false => format!("#EXT-X-MAP:URI=\"{INIT}\"\n"),
    };
    if let Some((live, first)) = programme.live.as_ref().zip(first) {
        let elapsed = SignedDuration::from_millis((1000.0 * track.seconds(first.start)) as i64);
        text += &format!("#EXT-X-PROGRAM-DATE-TIME:{:.3}\n", live.started.checked_add(elapsed).unwrap_or(live.started));
    }
    for entry in &track.segments {
        text += &format!("#EXTINF:{:.6},\n", track.seconds(entry.ticks));
        if is_ranged {
            text += &format!("#EXT-X-BYTERANGE:{}@{}\n", entry.bytes, entry.offset);
        }
        text.extend([&entry.name, "\n"]);
    }
    if programme.live.as_ref().is_none_or(|live| live.has_ended) {
        text += "#EXT-X-ENDLIST\n";
    }
    text
}
