//! Writing a DASH manifest. Every name in it is our own, and needs no escaping.

use jiff::Timestamp;

use super::names::{INIT, Names, SINGLE_FILE};
use super::track::{Programme, SOUND_HERTZ, Track};

pub(super) const MANIFEST: &str = "manifest.mpd";
const STEREO: &str = r#"schemeIdUri="urn:mpeg:dash:23003:3:audio_channel_configuration:2011" value="2""#;

pub(super) fn manifest(tracks: &[&Track], programme: &Programme, now: Timestamp) -> String {
    let (videos, sounds): (Vec<&Track>, Vec<_>) = tracks.iter().partition(|track| track.picture.is_some());
    let segment = programme.segment_seconds;
    let length = format!(r#"mediaPresentationDuration="PT{:.3}S""#, videos.first().map_or(0.0, |track| track.end()));
    let timing = match &programme.live {
        None => format!(r#"type="static" {length}"#),
        Some(live) => format!(
            r#"type="dynamic" availabilityStartTime="{:.3}" publishTime="{now:.3}" timeShiftBufferDepth="PT{:.3}S" suggestedPresentationDelay="PT{:.3}S" {}"#,
            live.started,
            live.window_seconds,
            (4.0 * segment).min(live.window_seconds),
            if live.has_ended { length } else { format!(r#"minimumUpdatePeriod="PT{segment:.3}S""#) },
        ),
    };
    let profile = if programme.names == Names::Numbered { "isoff-live" } else { "isoff-main" };
    let mut lines = vec![
        r#"<?xml version="1.0" encoding="utf-8"?>"#.into(),
        format!(
            r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:{profile}:2011" {timing} minBufferTime="PT{:.3}S">"#,
            2.0 * segment
        ),
        r#"  <Period id="0" start="PT0S">"#.into(),
    ];
    for (id, (kind, tracks)) in [("video", videos), ("audio", sounds)].iter().enumerate() {
        if !tracks.is_empty() {
            lines.push(format!(
                r#"    <AdaptationSet id="{id}" contentType="{kind}" mimeType="{kind}/mp4" segmentAlignment="true" startWithSAP="1">"#
            ));
            lines.extend(
                tracks.iter().flat_map(|track| representation(track, programme)).map(|line| format!("      {line}")),
            );
            lines.push("    </AdaptationSet>".into());
        }
    }
    lines.join("\n") + "\n  </Period>\n</MPD>\n"
}

fn representation(track: &Track, programme: &Programme) -> Vec<String> {
    let (Track { folder, codec, timescale, .. }, (frames, seconds)) = (track, programme.rate);
    let common = format!(r#"codecs="{codec}" bandwidth="{}""#, track.bandwidth(programme));
    let mut lines = match track.picture {
        Some(picture) => vec![format!(
            r#"<Representation id="{1}p" {common} width="{0}" height="{1}" sar="1:1" frameRate="{frames}/{seconds}">"#,
            picture.width, picture.height
        )],
        None => vec![
            format!(r#"<Representation id="audio" {common} audioSamplingRate="{SOUND_HERTZ}">"#),
            format!("  <AudioChannelConfiguration {STEREO}/>"),
        ],
    };
    let first = track.segments.front().map_or(0, |first| first.number);
    let clock = format!(r#"timescale="{timescale}" startNumber="{first}""#);
    let range = |offset: u64, bytes: u64| format!("{offset}-{}", offset + bytes - 1);
    if programme.names == Names::Numbered {
        let names = format!(r#"initialization="{folder}{INIT}" media="{folder}seg_$Number$.m4s""#);
        lines.push(format!("  <SegmentTemplate {clock} {names}>"));
        lines.extend(timeline(track));
        lines.push("  </SegmentTemplate>".into());
    } else {
        // Not `SegmentBase`: players then ask for ranges that cross positions, which the edge must refuse.
        let is_ranged = programme.names == Names::SingleFile;
        lines.extend(is_ranged.then(|| format!("  <BaseURL>{folder}{SINGLE_FILE}</BaseURL>")));
        lines.push(format!("  <SegmentList {clock}>"));
        lines.push(match is_ranged {
            true => format!(r#"    <Initialization range="{}"/>"#, range(0, track.init_bytes)),
            false => format!(r#"    <Initialization sourceURL="{folder}{INIT}"/>"#),
        });
        lines.extend(timeline(track));
        lines.extend(track.segments.iter().map(|entry| match is_ranged {
            true => format!(r#"    <SegmentURL mediaRange="{}"/>"#, range(entry.offset, entry.bytes)),
            false => format!(r#"    <SegmentURL media="{folder}{}"/>"#, entry.name),
        }));
        lines.push("  </SegmentList>".into());
    }
    lines.push("</Representation>".into());
    lines
}

fn timeline(track: &Track) -> Vec<String> {
    let entries: Vec<_> = track.segments.iter().collect();
    let runs = entries.chunk_by(|one, next| one.ticks == next.ticks && one.start + one.ticks == next.start);
    let runs = runs.map(|run| format!(r#"      <S t="{}" d="{}" r="{}"/>"#, run[0].start, run[0].ticks, run.len() - 1));
    ["    <SegmentTimeline>".into()].into_iter().chain(runs).chain(["    </SegmentTimeline>".into()]).collect()
}
