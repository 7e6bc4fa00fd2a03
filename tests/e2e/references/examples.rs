//! References as packagers, ad servers and steering servers write them.

use catgate_tests::native::Native;
use serde_json::{Value, json};

use super::rig::{CARRIERS, Carrier, Rig, SECOND_CDN, all_between, between, last_line};

const PLAYLIST: &str = "/vod/t/i.m3u8";
const MPD: &str = "/vod/t/a.mpd";

#[test]
fn each_kind_of_reference_arrives_under_each_carrier() {
    let rig = Rig::new("/bucket", SECOND_CDN);
    let clock = r#"<MPD><Period/><UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="https://time.example.net/ /vod/t/1"/></MPD>"#;
    let patch = r#"<Patch><replace sel="/MPD/PatchLocation[1]"><PatchLocation ttl="60">/vod/t/1</PatchLocation></replace></Patch>"#;
    let cases = [
        (PLAYLIST, "#EXTM3U\n#EXTINF:4,\nORIGIN/vod/t/1\n", "4,\n", "\n"),
        (PLAYLIST, "#EXTM3U\n#EXTINF:4,\n/bucket/vod/t/1\n", "4,\n", "\n"),
        (PLAYLIST, "\u{feff}#EXTM3U\r#EXTINF:4,\r /vod/t/1\r", "4,\r ", "\r"),
        (PLAYLIST, "#EXTM3U\n#EXTINF:4,\nhttps://cdn-b.example.com/vod/t/1\n", "4,\n", "\n"),
        (
            PLAYLIST,
            "#EXTM3U\n#EXT-X-DEFINE:NAME=\"base\",VALUE=\"/bucket/vod/t\"\n#EXTINF:4,\n{$base}/1\n",
            "4,\n",
            "\n",
        ),
        (PLAYLIST, "#EXTM3U\n#EXT-X-PREFETCH:ORIGIN/vod/t/1\n", "PREFETCH:", "\n"),
        (PLAYLIST, "#EXTM3U\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"ORIGIN/vod/t/1\"\n", "URI=\"", "\""),
        (PLAYLIST, "#EXTM3U\n#EXT-X-CONTENT-STEERING:SERVER-URI=\"/vod/t/1\"\n", "URI=\"", "\""),
        (MPD, clock, "net/ ", "\""),
        (MPD, "<MPD><ContentSteering queryBeforeStart='true'>/vod/t/1</ContentSteering></MPD>", "'true'>", "<"),
        (MPD, "<MPD><Period xlink:href='ORIGIN/vod/t/1'/></MPD>", "href='", "'"),
        (
            MPD,
            "<MPD><ContentProtection><dashif:Laurl>https://cdn-b.example.com/vod/t/1</dashif:Laurl></ContentProtection></MPD>",
            "Laurl>",
            "<",
        ),
        (MPD, "<m:MPD><m:BaseURL><!-- b --><![CDATA[ORIGIN/vod]]>&#47;t/1</m:BaseURL></m:MPD>", "BaseURL>", "<"),
        ("/vod/t/a.mpp", patch, "60\">", "<"),
        (
            "/vod/t/a.mpp",
            r#"<Patch><replace sel="/MPD/Period[@id='1']/SegmentTemplate/@media">/vod/t/1</replace></Patch>"#,
            "media\">",
            "<",
        ),
        ("/vod/t/ad.xml", "<Period><BaseURL>/vod/t/1</BaseURL></Period><Period/>", "<BaseURL>", "<"),
        ("/vod/t/steer.json", r#"{"VERSION":1,"RELOAD-URI":"\/vod\/t\/1"}"#, "URI\":\"", "\""),
        ("/vod/t/ads.json", r#"{"ASSETS":[{"URI":"ORIGIN/vod/t/1"}]}"#, "URI\":\"", "\""),
        ("/vod/t/t.vtt", "WEBVTT\n\n00:00.000 --> 00:05.000\n/vod/t/1#xywh=0,0,160,90\n", "05.000\n", "\n"),
    ];
    for (carrier, (path, document, start, end)) in
        CARRIERS.into_iter().flat_map(|carrier| cases.map(|case| (carrier, case)))
    {
        let (url, edited) = rig.read(carrier, path, document);
        let reached = url.join(&between(&edited, start, end).replace("\\/", "/")).unwrap();
        assert_eq!(rig.fetched(carrier, &reached).as_deref(), Ok("/vod/t/1"), "{carrier:?} {edited}");
    }
}

#[test]
fn a_period_on_the_origin_under_another_hosts_base_url_leads_to_the_edge() {
    let rig = Rig::new("", "");
    let manifest = r#"<MPD><BaseURL>https://ads.example.net/</BaseURL><Period><BaseURL>ORIGIN/vod/t/</BaseURL></Period>
        <UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-head:2014" value="/vod/t/time"/></MPD>"#;
    let (_, edited) = rig.read(Carrier::Path, MPD, manifest);
    let on_edge = format!("https://cdn.example.com/cat/{}/vod/t/", rig.token);
    assert_eq!(all_between(&edited, "<BaseURL>", "<"), ["https://ads.example.net/", &on_edge]);
    assert_eq!(between(&edited, "value=\"", "\""), on_edge + "time", "a player may resolve it against either");
}

#[test]
fn a_rooted_template_under_alternative_hosts_gives_only_ours_the_token() {
    let rig = Rig::new("", SECOND_CDN);
    for (other, media) in [("cdn-b.example.com", "../../v/$Number%05d$"), ("ads.example.net", "../../v/$Number%05d$")] {
        let manifest = format!(
            r#"<MPD><BaseURL>https://{other}/vod/t/</BaseURL><BaseURL>ORIGIN/vod/t/</BaseURL>
            <Period><SegmentTemplate media="/v/$Number%05d$"/></Period></MPD>"#
        );
        let (_, edited) = rig.read(Carrier::Path, MPD, &manifest);
        assert_eq!(between(&edited, "media=\"", "\""), media);
        assert_eq!(rig.has_token(&edited), other.starts_with("cdn-b"), "{edited}");
    }
}

#[test]
fn a_playlist_that_takes_the_token_from_its_query_plays_and_keeps_it_from_strangers() {
    let playlist = "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"CAT\"\nhttps://ads.example.net/1?t={$CAT}\n/cat/{$CAT}/vod/t/1\n1?CAT={$CAT}&a=b";
    for handover in ["redirect", "cookie", "none"] {
        let rig = Rig::new("", &format!("[manifests]\nhandover = \"{handover}\""));
        let (url, edited) = rig.read(Carrier::Query, PLAYLIST, playlist);
        let [_, define, advert, rooted, relative] = edited.lines().collect::<Vec<_>>()[..] else { panic!("{edited}") };
        assert_eq!([define, advert], ["#EXT-X-DEFINE:NAME=\"CAT\",VALUE=\"none\"", "https://ads.example.net/1?t="]);
        let carrier = if handover == "cookie" { Carrier::Cookie } else { Carrier::Query };
        let fetched = [rooted, relative].map(|line| rig.fetched(carrier, &url.join(line).unwrap()));
        assert_eq!(fetched, [Ok("/vod/t/1".into()), Ok("/vod/t/1?a=b".into())], "{handover}");
    }
}

#[test]
fn an_imported_variable_is_followed_and_the_origin_hears_nothing_of_it() {
    let rig = Rig::new("/bucket", "");
    let master =
        "#EXTM3U\n#EXT-X-DEFINE:NAME=\"base\",VALUE=\"ORIGIN/vod/t\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nsd/i.m3u8";
    let media =
        Native::serving("#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"base\"\nhttps://ads.example.net/?u={$base}\n{$base}/1");
    for carrier in CARRIERS {
        let (url, edited) = rig.read(carrier, PLAYLIST, master);
        let (url, served) = rig.open(&media, carrier, url.join(last_line(&edited)).unwrap());
        assert_eq!(served.asked[0].url, format!("{}/vod/t/sd/i.m3u8", rig.origin));
        let edited = String::from_utf8(served.body).unwrap();
        assert_eq!(rig.fetched(carrier, &url.join(last_line(&edited)).unwrap()).as_deref(), Ok("/vod/t/1"));
        assert!(!rig.has_token(&edited), "{edited}");
    }
}

#[test]
fn a_steering_clone_moves_to_the_edge_or_is_left_out() {
    let rig = Rig::new("", SECOND_CDN);
    let clone = |host| json!({ "ID": host, "URI-REPLACEMENT": { "HOST": host } });
    let steering =
        json!({ "PATHWAY-CLONES": (["origin.example.com", "ads.example.net", "cdn-b.example.com"].map(clone)) });
    let replacements = |carrier| {
        let edited: Value = serde_json::from_str(&rig.read(carrier, "/vod/t/s.json", &steering.to_string()).1).unwrap();
        Value::from_iter(
            edited["PATHWAY-CLONES"].as_array().unwrap().iter().map(|clone| clone["URI-REPLACEMENT"].clone()),
        )
    };
    assert_eq!(replacements(Carrier::Path), json!([{ "HOST": "cdn.example.com" }, { "HOST": "cdn-b.example.com" }]));
    let second = json!({ "HOST": "cdn-b.example.com", "PARAMS": { "CAT": rig.token } });
    assert_eq!(replacements(Carrier::Header), json!([{ "HOST": "cdn.example.com" }, second]));
    let alone = Rig::new("", "").read(Carrier::Header, "/vod/t/s.json", &steering.to_string()).1;
    assert!(alone.contains("ads.example.net"), "with no token in any URL, a clone may go anywhere");
}

#[test]
fn a_redirect_keeps_a_token_that_was_in_the_query() {
    let (rig, mut origin) = (Rig::new("", ""), Native::default());
    origin.status = Some(301);
    origin.headers = [("location", "new.mp4"), ("cache-control", "max-age=600")].into_iter().collect();
    let served = rig.send(&origin, Carrier::Query, &rig.url(Carrier::Query, "/vod/t/old.mp4"), &[]);
    assert_eq!(served.headers.text("location"), Some(format!("/vod/t/new.mp4?CAT={}", rig.token)));
    assert_eq!(served.headers.text("cache-control").as_deref(), Some("private, no-store"));
}

#[test]
fn a_base_path_that_repeats_the_first_folder_is_told_from_it() {
    let rig = Rig::new("/vod", "");
    let (_, edited) = rig.read(Carrier::Path, PLAYLIST, "#EXTM3U\n/vod/t/1\n/vod/vod/t/2\n");
    assert_eq!(edited, "#EXTM3U\n1\n2\n");
}

#[test]
fn a_manifest_keeps_its_character_encoding() {
    let rig = Rig::new("", "");
    let [written, wanted] = ["/vod/t/v/", "v/"].map(|url| format!("<MPD id='é'><BaseURL>{url}</BaseURL></MPD>"));
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.chars().map(|character| character as u8).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").into(),
    ];
    for encode in encodings {
        let served = rig.send(&Native::serving(encode(&written)), Carrier::Path, &rig.url(Carrier::Path, MPD), &[]);
        assert_eq!(served.body, encode(&wanted));
    }
}

#[test]
fn what_is_not_a_reference_stays_as_it_was() {
    let rig = Rig::new("", "");
    for (path, document) in [
        ("/vod/t/en.vtt", "WEBVTT\n\nNOTE\n/a.jpg\n\n00:00.000 --> 00:05.000\n/sighs/\n/ see photo.jpg\n"),
        ("/vod/t/info.json", r#"{ "URI": "/vod/t/1" }"#),
        ("/vod/t/en.xml", r#"<tt><p href="/vod/t/1"/></tt>"#),
        (
            MPD,
            r#"<MPD><!-- <BaseURL>/a/</BaseURL> --><UTCTiming schemeIdUri="urn:mpeg:dash:utc:direct:2014" value="/"/></MPD>"#,
        ),
        (PLAYLIST, "#EXTM3U\n# /a\n#EXTINF:1,URI=\"/a\"\n#EXT-X-KEY:URI=\"skd://origin.example.com/k\"\n../u/1\n"),
    ] {
        assert_eq!(rig.read(Carrier::Path, path, document).1, document);
    }
}

#[test]
fn a_public_manifest_leads_to_the_edge_too() {
    let rig = Rig::new("", "[[route]]\npath = \"/free/\"\npublic = true");
    assert_eq!(rig.read(Carrier::Header, "/free/i.m3u8", "#EXTM3U\nORIGIN/free/1\n").1, "#EXTM3U\n1\n");
    let (url, edited) = rig.read(Carrier::Path, "/free/i.m3u8", "#EXTM3U\n/vod/t/1\n");
    assert_eq!(rig.fetched(Carrier::Path, &url.join(last_line(&edited)).unwrap()).as_deref(), Ok("/vod/t/1"));
}

#[test]
fn a_hint_and_a_redirected_playlists_variables_keep_their_way() {
    let (rig, mut origin) = (Rig::new("/bucket", ""), Native::default());
    origin.status = Some(302);
    origin.headers = [("location", "new.m3u8"), ("link", "</bucket/vod/t/i.mp4>; rel=preload")].into_iter().collect();
    let served =
        rig.send(&origin, Carrier::Path, &rig.url(Carrier::Path, "/vod/t/old.m3u8?_catgate_define=a%3Db"), &[]);
    assert_eq!(served.headers.text("location").as_deref(), Some("new.m3u8?_catgate_define=a%3Db"));
    assert_eq!(served.headers.text("link"), Some(format!("</cat/{}/vod/t/i.mp4>; rel=preload", rig.token)));
}
