//! A capped manifest is whole: all that it offers is served, and nothing in it points at what was removed.

use catgate_tests::native::{Native, Served};
use fastrand::Rng;
use serde_json::json;

use super::rig::{Carrier, Rig, all_between};

const ROUTES: &str = r#"[[route]]
path = "/vod/*/"
heights = { "720p/" = 720, "480p/" = 480, "360p/" = 360, "audio/" = 0 }
[[route]]
path = "/ads/""#;
/// With the height that a manifest declares. The edge refuses the first, and the last two.
const FOLDERS: [(&str, u32); 6] = [
    ("720p", 720),
    ("480p", 480),
    ("/vod/t/360p", 360),
    ("https://ads.example.net/v", 720),
    ("other", 240),
    ("/ads/1", 240),
];

fn rig() -> Rig {
    Rig::capped("", ROUTES, Some(480))
}

fn ask(rig: &Rig, name: &str, origin: &Native) -> Served {
    rig.send(origin, Carrier::Path, &rig.url(Carrier::Path, &format!("/vod/t/{name}")), &[])
}

/// `None` for a 403 `quality`.
#[track_caller]
fn trimmed(rig: &Rig, name: &str, manifest: &str) -> Option<String> {
    let served = ask(rig, name, &Native::serving(manifest));
    assert!(served.status == 200 || (served.status, served.reason().as_str()) == (403, "quality"), "{}", served.line);
    (served.status == 200).then(|| String::from_utf8(served.body).unwrap())
}

fn is_served(rig: &Rig, reference: &str) -> bool {
    let url = rig.url(Carrier::Path, "/vod/t/a").join(reference).unwrap();
    url.host_str() == Some("ads.example.net") || rig.fetched(Carrier::Path, &url).is_ok()
}

#[test]
fn a_capped_playlist_offers_only_what_is_served_and_names_only_groups_that_it_has() {
    let (rig, mut random, mut played) = (rig(), Rng::with_seed(4), 0);
    for _ in 0..1500 {
        let mut text = "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a0\",URI=\"audio/i.m3u8\"\n".to_owned();
        for (kind, group) in [("AUDIO", "a1"), ("VIDEO", "v0"), ("VIDEO", "v0"), ("SUBTITLES", "s0")] {
            let folder = random.choice(["audio", "720p", "480p", "other"]).unwrap();
            text += &format!("#EXT-X-MEDIA:TYPE={kind},GROUP-ID=\"{group}\",URI=\"{folder}/i.m3u8\"\n");
        }
        let mut fits = false;
        for _ in 0..random.u8(1..5) {
            let (folder, height) = random.choice(FOLDERS).unwrap();
            let groups = random
                .choice(["", ",AUDIO=\"a0\"", ",AUDIO=\"a1\",VIDEO=\"v0\"", ",SUBTITLES=\"s0\",AUDIO=\"a0\""])
                .unwrap();
            text += &format!("#EXT-X-STREAM-INF:BANDWIDTH=1{groups},RESOLUTION=9x{height}\n{folder}/i.m3u8\n");
            text += &format!("#EXT-X-I-FRAME-STREAM-INF:RESOLUTION=9x{height},URI=\"{folder}/i.m3u8\"\n");
            fits |= matches!(height, 360 | 480) && !groups.contains("a1");
        }
        text += "#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS=\"mp4a.40.2\"\naudio/i.m3u8\n";
        let Some(edited) = trimmed(&rig, "i.m3u8", &text) else {
            assert!(!fits, "{text}");
            continue;
        };
        played += 1;
        let uris = edited.lines().filter(|line| !line.starts_with('#')).chain(all_between(&edited, "URI=\"", "\""));
        uris.for_each(|uri| assert!(is_served(&rig, &uri.replace("i.m3u8", "1.ts")), "{uri} in {edited}"));
        for kind in ["AUDIO", "VIDEO", "SUBTITLES"] {
            let is_there = |group: &str| edited.contains(&format!("TYPE={kind},GROUP-ID=\"{group}\""));
            assert!(all_between(&edited, &format!(",{kind}=\""), "\"").into_iter().all(is_there), "{edited}");
        }
        let has_picture =
            edited.lines().any(|line| line.starts_with("#EXT-X-STREAM-INF") && line.contains("RESOLUTION"));
        assert!(has_picture && !edited.contains("x720"), "{edited}");
    }
    assert!(played > 700, "only {played}, so little was tested");
}

fn random_period(random: &mut Rng, number: u8) -> String {
    let mut text = format!("<Period id=\"p{number}\" duration=\"PT10S\">");
    let sets = random.u8(1..4);
    for set in 0..sets {
        let (scheme, others) =
            ("urn:mpeg:dash:adaptation-set-switching:2016", (0..sets).map(|other| format!("s{other}")));
        text += &format!("<AdaptationSet id=\"s{set}\" contentType=\"video\">");
        text += &format!(
            "<SupplementalProperty schemeIdUri=\"{scheme}\" value=\"{}\"/>",
            others.collect::<Vec<_>>().join(",")
        );
        text += "<SupplementalProperty schemeIdUri=\"urn:mpeg:dash:period-continuity:2015\" value=\"p0\"/>";
        for index in 0..random.u8(1..3) {
            let (folder, height) = random.choice(FOLDERS).unwrap();
            let needs = if index > 0 && random.bool() { format!(" dependencyId=\"r{set}0\"") } else { String::new() };
            text += &format!("<Representation id=\"r{set}{index}\" height=\"{height}\"{needs}>");
            text += &format!("<SegmentTemplate media=\"{folder}/$Number$.m4s\"/></Representation>");
        }
        text += "</AdaptationSet>";
    }
    text + "<AdaptationSet id=\"sound\"><Representation id=\"a\"><BaseURL>audio/1.mp4</BaseURL></Representation></AdaptationSet>\
            <Preselection preselectionComponents=\"s0 sound\"/><Subset contains=\"s0 sound\"/></Period>"
}

#[test]
fn a_capped_dash_manifest_offers_only_what_is_served_and_names_only_ids_that_it_has() {
    let (rig, mut random, mut played) = (rig(), Rng::with_seed(4), 0);
    for _ in 0..1500 {
        let count = random.u8(1..4);
        let periods: String = (0..count).map(|number| random_period(&mut random, number)).collect();
        let text = format!(
            "<MPD mediaPresentationDuration=\"PT{count}0S\"><PatchLocation>a.mpp</PatchLocation>{periods}</MPD>"
        );
        let Some(edited) = trimmed(&rig, "a.mpd", &text) else {
            assert!(!text.contains("height=\"480\">") && !text.contains("height=\"360\">"), "{text}");
            continue;
        };
        played += 1;
        assert!(
            all_between(&edited, "media=\"", "$").iter().all(|folder| is_served(&rig, &format!("{folder}1.m4s"))),
            "{edited}"
        );
        assert_eq!(edited.matches("height=\"480\">").count(), text.matches("height=\"480\">").count(), "{edited}");
        let periods = all_between(&edited, "<Period", "</Period>");
        for period in &periods {
            let lists = ["value=\"", "dependencyId=\"", "Components=\"", "contains=\""]
                .map(|name| all_between(period, name, "\""));
            for id in lists.concat().into_iter().flat_map(|list| list.split([',', ' '])) {
                let scope = if id.starts_with('p') { edited.as_str() } else { *period };
                assert!(scope.contains(&format!(" id=\"{id}\"")), "{id} in {edited}");
            }
            assert!(period.contains("height=") && !period.contains("/></AdaptationSet>"), "{edited}");
        }
        assert!(edited.contains(&format!("Duration=\"PT{}0", periods.len())) && !edited.contains("mpp"), "{edited}");
    }
    assert!(played > 700, "only {played}, so little was tested");
}

#[test]
fn a_playlist_that_is_left_with_only_sound_is_refused_and_radio_is_not() {
    let (rig, sound) = (rig(), "#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS=\"mp4a.40.2\"\naudio/i.m3u8\n");
    let picture = "#EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1280x720\n720p/i.m3u8\n";
    assert_eq!(trimmed(&rig, "i.m3u8", &format!("#EXTM3U\n{picture}{sound}")), None);
    assert_eq!(trimmed(&rig, "i.m3u8", &format!("#EXTM3U\n{sound}")), Some(format!("#EXTM3U\n{sound}")));
}

#[test]
fn a_period_with_only_tall_video_goes_and_the_timeline_holds() {
    let period = |times: &str, height| {
        format!(
            "<Period{times}><Representation id=\"{height}p\"><SegmentTemplate media=\"$RepresentationID$/1.m4s\"/></Representation></Period>"
        )
    };
    let manifest = |root: &str, periods: &[(&str, u32)]| {
        format!(
            "<MPD {root}>{}</MPD>",
            periods.iter().map(|&(times, height)| period(times, height)).collect::<String>()
        )
    };
    let (rig, periods) = (rig(), [(" start=\"PT0S\"", 480), (" start=\"PT1M\" duration=\"PT30.5S\"", 720), ("", 480)]);
    let first = (" duration=\"PT60.000000S\" start=\"PT0S\"", 480);
    assert_eq!(
        trimmed(&rig, "a.mpd", &manifest("mediaPresentationDuration=\"P0DT1H\"", &periods)),
        Some(manifest("mediaPresentationDuration=\"PT3569.500000S\"", &[first, ("", 480)]))
    );
    assert_eq!(
        trimmed(&rig, "a.mpd", &manifest("type=\"dynamic\"", &periods)),
        Some(manifest("type=\"dynamic\"", &[first, (" start=\"PT90.500000S\"", 480)]))
    );
}

#[test]
fn segments_that_would_be_refused_become_gaps() {
    let rig = rig();
    let playlist =
        |gap| format!("#EXTM3U\n480p/1.ts\n#EXT-X-DISCONTINUITY\n#EXTINF:2,\n{gap}720p/2.ts\n{gap}720p/3.ts\n");
    assert_eq!(trimmed(&rig, "i.m3u8", &playlist("")), Some(playlist("#EXT-X-GAP\n")));
    let served = ask(&rig, "i.m3u8", &Native::serving("#EXTM3U\n1.ts\n"));
    assert_eq!((served.reason(), &served.record()["flags"]), ("quality".into(), &json!(["rendition_unlisted"])));
}

#[test]
fn a_manifest_with_no_extension_is_filtered_and_any_other_such_file_is_refused() {
    let (rig, small) =
        (rig(), "#EXT-X-STREAM-INF:RESOLUTION=854x480\nQualityLevels(1)/Manifest(video,format=m3u8-aapl)\n");
    let playlist = format!("#EXTM3U\n#EXT-X-STREAM-INF:RESOLUTION=1280x720\n720p/i.m3u8\n{small}");
    assert_eq!(trimmed(&rig, "film.ism/manifest(format=m3u8-aapl)", &playlist), Some(format!("#EXTM3U\n{small}")));

    let mut origin = Native::serving(playlist);
    assert_eq!(ask(&rig, "master", &origin).reason(), "quality");
    origin.headers.set("content-type", "application/x-mpegURL; charset=utf-8");
    assert_eq!(ask(&rig, "master", &origin).body, format!("#EXTM3U\n{small}").as_bytes());
}

#[test]
fn parts_and_hints_follow_their_run_and_the_origins_own_gap_says_nothing() {
    let rig = rig();
    let start = "#EXTM3U\n#EXT-X-GAP\ngap.mp4\n480p/1.ts\n#EXT-X-DISCONTINUITY\n#EXT-X-PART:";
    let playlist = format!("{start}URI=\"720p/2.1.ts\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"720p/2.2.ts\"\n");
    assert_eq!(trimmed(&rig, "i.m3u8", &playlist), Some(format!("{start}GAP=YES,URI=\"720p/2.1.ts\"\n")));
}

#[test]
fn an_imported_variable_may_name_the_rendition() {
    let (rig, media) = (rig(), "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"d\"\n{$d}/1.ts\n");
    for (folder, is_served) in [("480p", true), ("720p", false)] {
        let master =
            format!("#EXTM3U\n#EXT-X-DEFINE:NAME=\"d\",VALUE=\"{folder}\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nv.m3u8");
        let master = trimmed(&rig, "i.m3u8", &master).unwrap();
        assert_eq!(trimmed(&rig, master.lines().next_back().unwrap(), media).is_some(), is_served);
    }
    assert_eq!(trimmed(&rig, "v.m3u8", media).as_deref(), Some(media));
}

#[test]
fn steering_and_remote_periods_need_no_height_and_other_json_does() {
    let (rig, steering) = (rig(), r#"{"PATHWAY-PRIORITY":["a"]}"#);
    assert_eq!(trimmed(&rig, "s.json", steering).as_deref(), Some(steering));
    assert_eq!(trimmed(&rig, "s.json", r#"{"a":1}"#), None);
    let tall = r#"<Period><BaseURL>https://origin.example.com/vod/t/720p/1.mp4</BaseURL><Representation height="720"/></Period>"#;
    assert_eq!(trimmed(&rig, "p.xml", tall).as_deref(), Some(""));
}

#[test]
fn protection_that_others_refer_to_outlives_its_set() {
    let (original, heir) =
        (r#"<ContentProtection refId="k"><pssh>1</pssh></ContentProtection>"#, r#"<ContentProtection ref="k"/>"#);
    let set = |protection, height| {
        format!("<AdaptationSet>{protection}<Representation height=\"{height}\"/></AdaptationSet>")
    };
    let manifest = |sets: &[String]| format!("<MPD><Period>{}</Period></MPD>", sets.concat());
    let all = manifest(&[set(original, 720), set(heir, 480), set(heir, 360)]);
    assert_eq!(trimmed(&rig(), "a.mpd", &all), Some(manifest(&[set(original, 480), set(heir, 360)])));
}

#[test]
fn a_huge_set_of_many_representations_is_given_up_on() {
    let attributes: String = (0..100_000).map(|number| format!(" a{number}=''")).collect();
    let manifest = format!(
        "<MPD><Period><AdaptationSet{attributes}>{}</AdaptationSet></Period></MPD>",
        "<Representation/>".repeat(50_000)
    );
    assert_eq!(ask(&rig(), "a.mpd", &Native::serving(manifest)).record()["flags"], json!(["manifest_uneditable"]));
}

#[test]
fn a_rendition_whose_path_differs_only_in_case_from_a_route_is_not_offered() {
    let rig = Rig::capped("", &format!("{ROUTES}\n[[route]]\npath = \"/\"\npublic = true"), Some(480));
    let variant = |folder: &str| format!("#EXT-X-STREAM-INF:BANDWIDTH=1,RESOLUTION=9x360\n{folder}/i.m3u8\n");
    let edited = trimmed(&rig, "i.m3u8", &format!("#EXTM3U\n{}{}", variant("480p"), variant("/VOD/t/360p"))).unwrap();
    assert!(!is_served(&rig, "/VOD/t/360p/1.ts"));
    assert!(edited.contains("480p/") && !edited.contains("/VOD/"), "{edited}");
}
