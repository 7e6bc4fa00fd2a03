//! Streams that play, and what doctor asks for as it walks them.

use catgate_control::time;
use catgate_tests::edge::Edge;
use catgate_tests::origin::response;
use catgate_tests::project::{self, Project};

use super::rig::{Clinic, DASH, FILM, Files, HLS, MASTER, MPD, Report, dash, hls};

const ALL: [&str; 3] = ["audio", "video 144", "video 72"];

#[test]
fn a_new_folder_needs_no_other_set_up() {
    let project = Project::sample();
    let said = project.run(&["doctor", project::MASTER]).ok();
    for words in ["minted a short-lived one for /vod/title_12345/", "video 270p", "WOULD PLAY", "path = \"/vod/*/\""] {
        assert!(said.contains(words), "{said}");
    }
    for url in ["https://cdn.example.com", "media"].map(|start| format!("{start}{}", project::MASTER)) {
        let report = Report::of(project.run(&["doctor", &url, "--policy", "policy.toml", "--json"]));
        assert_eq!(report.expect(&[], &[]).0["url"], project::MASTER);
        let keys = |value: &serde_json::Value| {
            let mut keys: Vec<_> = value.as_object().unwrap().keys().cloned().collect();
            keys.sort();
            keys.join(" ")
        };
        assert_eq!(keys(&report.0), "checks findings minted_for plays proposal renditions url v");
        assert_eq!(keys(&report.0["renditions"][0]), "failed height kind not_checked served url");
    }
    std::fs::remove_dir_all(project.path("private")).unwrap();
    assert!(project.run(&["doctor", project::MASTER]).error().contains("no issuer's private key"));
}

#[test]
fn each_form_that_ffmpeg_writes_plays() {
    let forms = [
        (HLS.clone(), MASTER, "stream_13.ts"),
        (hls("-hls_segment_type fmp4 -hls_flags single_file"), MASTER, "stream_1.m4s"),
        (DASH.clone(), MPD, "chunk-stream1-00004.m4s"),
        (dash("-use_timeline 0"), MPD, "chunk-stream1-00004.m4s"),
        (dash("-use_template 0"), MPD, "chunk-stream1-00004.m4s"),
        (dash("-single_file 1"), MPD, "manifest-stream1.mp4"),
    ];
    for (files, manifest, last) in forms {
        let clinic = Clinic::new(&files);
        let report = clinic.doctor(&[&(clinic.origin.url() + manifest), "--policy", "policy.toml"]);
        assert_eq!(report.expect(&[], &[]).renditions(), ALL);
        assert_eq!(["token", "origin", "cors", "ranges", "caching"].map(|name| report.check(name)), ["pass"; 5]);
        let asked = clinic.asked();
        assert!(asked.contains(&last.into()), "{asked:?}");
    }
}

#[test]
fn a_running_edge_is_walked_with_a_token_in_any_carrier() {
    for policy in ["", "[manifests]\nhandover = 'cookie'\n[cors]\norigins = ['https://player.example']"] {
        let clinic = Clinic::new(&HLS);
        clinic.project.extend_policy(policy);
        let (edge, token) = (Edge::watching(&clinic.project), clinic.token(&[]));
        let bare = format!("http://{}{MASTER}", edge.address);
        for arguments in [
            vec![edge.url(&token, MASTER)],
            vec![format!("{bare}?CAT={token}")],
            vec![bare.clone(), "-H".into(), format!("CTA-Common-Access-Token: {token}")],
            vec![bare.clone(), "--cookie".into(), format!("CAT={token}")],
        ] {
            let report = clinic.doctor(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
            assert_eq!((report.fails(&[]).renditions(), report.check("token")), (ALL.map(String::from).into(), "pass"));
            assert!(!report.0.to_string().contains(&token[20..40]));
        }
        clinic.doctor(&[&bare]).fails(&["no_token"]).says("no_token", "mend", "--policy");
    }
}

#[test]
fn a_renewed_token_goes_back_to_the_edge() {
    for by in ["header", "cookie"] {
        let clinic = Clinic::new(&DASH);
        clinic.project.extend_policy(&format!("[renewal]\nby = ['{by}']"));
        let edge = Edge::watching(&clinic.project);
        let token = clinic.token(&["--ttl", "100"]);
        let carrier = if by == "header" { "CTA-Common-Access-Token: " } else { "Cookie: CAT=" };
        let url = format!("http://{}{MPD}", edge.address);
        assert!(
            !clinic
                .doctor(&[&url, "-H", &format!("{carrier}{token}")])
                .fails(&[])
                .codes("advice")
                .contains(&"uncacheable")
        );
        assert!(edge.log.all().iter().any(|line| line.contains("\"renewed\"") && line.contains("chunk-")), "{by}");
    }
}

#[test]
fn every_kind_of_hls_reference_is_followed() {
    let clinic = Clinic::new(&Files::new());
    clinic.put(
        "master.m3u8",
        "\u{feff}#EXTM3U\r\n#EXT-X-DEFINE:NAME=\"dir\",VALUE=\"v\"\r\n#EXT-X-SESSION-KEY:METHOD=AES-128,URI=\"first.key\"\n\
         #EXT-X-SESSION-KEY:METHOD=SAMPLE-AES,URI=\"skd://id\",KEYFORMAT=\"com.apple.streamingkeydelivery\"\n\
         #EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID=\"t\",NAME=\"a,b\",URI=\"text.m3u8\"\n\
         #EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,RESOLUTION=8x6,URI=\"frames.m3u8\"\n\
         #EXT-X-STREAM-INF:BANDWIDTH=9,RESOLUTION=8x6\nmoved.m3u8\n",
    );
    clinic.plant("moved.m3u8", response(302, &[("location", "live/index.m3u8")], ""));
    let window: String = (10..20).map(|number| format!("#EXTINF:2,\n../{{$dir}}/{number}.m4s\n")).collect();
    clinic.put(
        "live/index.m3u8",
        format!(
            "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-DEFINE:IMPORT=\"dir\"\n#EXT-X-KEY:METHOD=AES-128,URI=\"old.key\"\n\
             #EXT-X-MAP:URI=\"init.mp4\",BYTERANGE=\"4@2\"\n#EXTINF:2,\n../{{$dir}}/9.m4s\n\
             #EXT-X-KEY:METHOD=AES-128,URI=\"new.key\"\n{window}#EXT-X-GAP\n#EXTINF:2,\ngap.m4s\n\
             #EXT-X-PART:DURATION=1,URI=\"21.0.m4s\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"21.1.m4s\"\n"
        ),
    );
    clinic.put(
        "text.m3u8",
        "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"data:;base64,AA\"\n#EXTINF:9,\n1.vtt\n#EXT-X-ENDLIST",
    );
    clinic.put(
        "frames.m3u8",
        "#EXTM3U\n#EXTINF:1,\n#EXT-X-BYTERANGE:3@1\ni.ts\n#EXTINF:1,\n#EXT-X-BYTERANGE:5\ni.ts\n#EXT-X-ENDLIST",
    );
    let files = [
        "first.key",
        "live/new.key",
        "live/init.mp4",
        "v/17.m4s",
        "v/18.m4s",
        "v/19.m4s",
        "live/21.0.m4s",
        "1.vtt",
        "i.ts",
    ];
    files.iter().for_each(|name| clinic.put(name, [7; 16]));

    for url in [MASTER.to_owned(), clinic.opened(MASTER)] {
        let report = clinic.doctor(&[&url]);
        assert_eq!(report.fails(&[]).renditions(), ["subtitles", "trick 6", "video 6"]);
        report.says("not_followed", "cause", "skd:").says("live_cached", "mend", "max-age=1");
        let asked = clinic.origin.take();
        assert!(files.iter().all(|name| asked.iter().any(|it| it.target == format!("{FILM}{name}"))), "{asked:?}");
        for range in ["bytes=2-5", "bytes=1-3", "bytes=4-8"] {
            assert!(asked.iter().any(|it| it.headers.text("range").as_deref() == Some(range)), "{range}");
        }
    }
}

#[test]
fn every_kind_of_dash_reference_is_followed() {
    let clinic = Clinic::new(&Files::new());
    clinic.put(
        "manifest.mpd",
        r#"<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="P0DT1M">
        <BaseURL>m/</BaseURL>
        <Period duration="PT20S"><BaseURL>p/</BaseURL><AdaptationSet mimeType="video/mp4" height="6"><BaseURL>s/</BaseURL>
          <SegmentTemplate timescale="10" initialization="$RepresentationID$.mp4" media="$Bandwidth%04d$-$Time%03d$.m4s?a=1&amp;b=2">
            <SegmentTimeline><S t="5" d="15"/><S d="20" r="-1"/></SegmentTimeline></SegmentTemplate>
          <Representation id="v" bandwidth="9"><BaseURL>../r/</BaseURL></Representation></AdaptationSet></Period>
        <Period><AdaptationSet contentType="audio"><SegmentTemplate duration="4" media="a$$$Number$.m4s"/>
          <Representation id="a"><SegmentTemplate startNumber="7"/></Representation></AdaptationSet>
          <AdaptationSet mimeType="text/vtt"><Representation id="t"><BaseURL>en.vtt</BaseURL></Representation></AdaptationSet>
        </Period></MPD>"#,
    );
    let video = ["v.mp4", "0009-005.m4s?a=1&b=2", "0009-080.m4s?a=1&b=2", "0009-180.m4s?a=1&b=2"];
    let others = ["a$7.m4s", "a$11.m4s", "a$16.m4s", "en.vtt"].map(|name| format!("m/{name}"));
    let files = [video.map(|name| format!("m/p/r/{name}")), others].concat();
    files.iter().for_each(|name| clinic.put(name.split('?').next().unwrap(), [7; 16]));
    assert_eq!(clinic.doctor(&[MPD]).expect(&[], &[]).renditions(), ["audio", "subtitles", "video 6"]);
    assert_eq!(clinic.asked()[1..=files.len()], files);
}

#[test]
fn an_index_gives_the_ranges_of_the_segments() {
    let files = dash("-single_file 1 -global_sidx 1");
    let (clinic, file) = (Clinic::new(&files), &files["manifest-stream0.mp4"]);
    let starts = |name: &[u8]| -> Vec<_> { (0..file.len() - 8).filter(|&at| &file[at + 4..at + 8] == name).collect() };
    let (index, segments) = (starts(b"sidx")[0], starts(b"moof"));
    clinic.put(
        "manifest.mpd",
        format!(
            r#"<MPD><Period><AdaptationSet><Representation height="144"><BaseURL>manifest-stream0.mp4</BaseURL>
            <SegmentBase indexRange="{index}-{}"><Initialization range="0-{}"/></SegmentBase>
            </Representation></AdaptationSet></Period></MPD>"#,
            segments[0] - 1,
            index - 1
        ),
    );
    clinic.doctor(&[MPD]).expect(&[], &[]);
    let ranges: Vec<_> = clinic.origin.take().iter().filter_map(|asked| asked.headers.text("range")).collect();
    assert_eq!(ranges[2..4], [0, 1].map(|at| format!("bytes={}-{}", segments[at], segments[at + 1] - 1)));
}

#[test]
fn a_live_dash_stream_is_joined_by_the_servers_clock() {
    let template = r#"<SegmentTemplate duration="2" media="$Number$.m4s"/>"#;
    let timeline = r#"<SegmentTemplate media="$Number$.m4s"><SegmentTimeline><S t="0" d="2" r="-1"/></SegmentTimeline></SegmentTemplate>"#;
    // The first period is 101 seconds old, so 50 of its segments have ended. The second has not started.
    for (addressing, newest) in [(template, 49), (timeline, 50)] {
        let clinic = Clinic::new(&Files::new());
        let set = format!("<AdaptationSet><Representation>{addressing}</Representation></AdaptationSet>");
        let manifest = format!(
            r#"<MPD type="dynamic" availabilityStartTime="{}" timeShiftBufferDepth="PT30S" minimumUpdatePeriod="PT2S">
            <Period start="PT1M">{set}</Period><Period start="PT1H">{set}</Period></MPD>"#,
            time::show(1_769_904_000 - 161)
        );
        clinic.plant("manifest.mpd", response(200, &[("date", "Sun, 01 Feb 2026 00:00:00 GMT")], manifest));
        let files = [2, 1, 0].map(|age| format!("{}.m4s", newest - age));
        files.iter().for_each(|name| clinic.put(name, [7; 16]));
        clinic.doctor(&[MPD]).expect(&[], &[]);
        assert_eq!(clinic.asked()[1..4], files);
    }
}
