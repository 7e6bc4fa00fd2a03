//! Long manifests, compression, and manifests that cannot be edited.

use std::io::{Read, Write};

use catgate_core::limits;
use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::native::{Native, Served};
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{MASTER, Project, TITLE};
use fastrand::Rng;
use serde_json::json;

use super::rig::{Carrier, Rig, SECOND_CDN};

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn encoded(encoding: &str, body: Vec<u8>) -> Native {
    let mut origin = Native::serving(body);
    origin.headers.set("content-encoding", encoding);
    origin
}

fn playlist(segments: usize, folder: &str) -> String {
    let segment = |number| {
        format!("#EXT-X-PROGRAM-DATE-TIME:2026-02-01T12:00:00.000Z\n#EXTINF:2.002,\n{folder}seg_{number}.m4s\n")
    };
    ["#EXTM3U\n".into()].into_iter().chain((0..segments).map(segment)).collect()
}

fn ask(rig: &Rig, name: &str, origin: &Native) -> Served {
    rig.send(origin, Carrier::Path, &rig.url(Carrier::Path, &format!("/vod/t/{name}")), &[])
}

#[test]
fn a_day_long_playlist_plays_through_the_compiled_module_and_goes_out_compressed() {
    let origin = Origin::new(|asked| {
        let text = playlist(43_200, &format!("http://{}{TITLE}", asked.headers.text("host").unwrap()));
        match asked.headers.text("accept-encoding").as_deref() {
            Some("gzip") => response(200, &[("content-encoding", "gzip")], gzip(text)),
            _ => response(200, &[], text),
        }
    });
    let project = Project::with_origin(&origin.url());
    let (edge, token, wanted) = (Edge::watching(&project), project.token(), playlist(43_200, ""));
    assert!(edge.get(&token, MASTER).text() == wanted);

    let reply = client::send(edge.address, "GET", &format!("/cat/{token}{MASTER}"), &[("accept-encoding", "br, gzip")]);
    let headers = ["content-encoding", "vary"].map(|name| reply.header(name).unwrap());
    assert_eq!(headers, ["gzip", "Accept-Encoding"]);
    let mut text = String::new();
    flate2::read::GzDecoder::new(reply.body.as_slice()).read_to_string(&mut text).unwrap();
    assert!(text == wanted && reply.body.len() < wanted.len() / 20, "{} bytes", reply.body.len());
}

#[test]
fn a_playlist_is_edited_alike_whole_and_a_piece_at_a_time() {
    let (rig, mut random) = (Rig::new("", SECOND_CDN), Rng::with_seed(2));
    let lines = [
        "/vod/t/1.ts\r\n".into(),
        "2.ts\n".into(),
        "https://cdn-b.example.com/3.ts\r".into(),
        "#EXT-X-DEFINE:NAME=\"v\",VALUE=\"/vod\"\n{$v}/4.ts\n".into(),
        "#EXT-X-MAP:URI=\"/é.mp4\"\n".into(),
        format!("#{}\n", "x".repeat(5000)),
        format!("#{}\n/5.ts", "y".repeat(70_000)),
    ];
    for count in [0, 1, 30, 200, 400] {
        let text =
            (0..count).fold("#EXTM3U\n".to_owned(), |text, _| text + random.choice::<&[String]>(&lines).unwrap());
        let (whole, pieces) = (Native::serving(text.clone() + "\n/6"), encoded("gzip", gzip(text + "\n/6")));
        let (whole, pieces) = (ask(&rig, "i.m3u8", &whole), ask(&rig, "i.m3u8", &pieces));
        assert!(whole.body.ends_with(b"\n../../6") && whole.body == pieces.body, "{count} lines");
    }
}

#[test]
fn a_manifest_that_needs_an_edit_and_cannot_have_it_gets_a_502_and_a_reason() {
    let rig = Rig::new("", SECOND_CDN);
    let shared = r#"<MPD><Period><SegmentTemplate media="/v/$Number$"/><AdaptationSet><Representation/>
        <Representation><BaseURL>https://ads.example.net/a/b/c/</BaseURL></Representation></AdaptationSet></Period></MPD>"#;
    let long_base = format!(
        "<MPD><BaseURL>{}/</BaseURL>{}</MPD>",
        "a".repeat(100_000),
        "<Period><a media='/b'/></Period>".repeat(9000)
    );
    let (too_large, uneditable) = ("manifest_too_large", "manifest_uneditable");
    for (name, origin, flag, cause) in [
        ("i.m3u8", Native::serving(playlist(250_000, "/vod/t/")), too_large, "too large"),
        ("i.m3u8", encoded("gzip", gzip(playlist(250_000, "/vod/t/"))), too_large, "too large"),
        ("a.mpd", encoded("gzip", gzip(" ".repeat(limits::MANIFEST_BYTES + 1))), too_large, "too large"),
        ("i.m3u8", Native::serving(playlist(120_000, "//cdn-b.example.com/")), too_large, "too large"),
        ("i.m3u8", encoded("br", vec![1, 2, 3]), uneditable, "not gzip"),
        ("i.m3u8", encoded("gzip", gzip(playlist(99, "/"))[..200].into()), uneditable, "damaged"),
        ("a.mpd", Native::serving("<MPD><BaseURL>/vod/t/</BaseURL><Period>"), uneditable, "well-formed"),
        (
            "a.mpd",
            Native::serving("<!DOCTYPE MPD [<!ENTITY b '/t/'>]><MPD><BaseURL>&b;</BaseURL></MPD>"),
            uneditable,
            "entities",
        ),
        ("a.mpd", Native::serving(shared), uneditable, "different hosts"),
        ("a.mpd", Native::serving(long_base), uneditable, "too long"),
        ("s.json", Native::serving(r#"{"RELOAD-URI":"/vod/t/s.json""#), uneditable, "JSON"),
    ] {
        let served = ask(&rig, name, &origin);
        let record = served.record();
        assert_eq!((served.status, &record["flags"]), (502, &json!([flag])), "{cause}");
        assert!(record["error"].as_str().unwrap().contains(cause), "{record}");
    }
}

#[test]
fn one_that_needs_none_goes_out_as_it_came() {
    let rig = Rig::new("", "");
    for (name, body, flags) in [
        ("i.m3u8", playlist(120_000, ""), json!(null)),
        ("a.mpd", "<MPD><BaseURL>v/</BaseURL><Period id=\"1\"/>".into(), json!(["manifest_unedited"])),
        ("i.m3u8", "/not a playlist".into(), json!(["manifest_unedited"])),
    ] {
        let served = ask(&rig, name, &Native::serving(body.clone()));
        assert!(served.body == body.as_bytes() && served.record()["flags"] == flags, "{}", served.line);
    }
}

/// Comparing each attribute with every other would take the best part of an hour here.
#[test]
fn an_element_with_a_million_attributes_is_edited() {
    let attributes: String = (0..1_000_000).map(|number| format!(" a{number}=''")).collect();
    let manifest = |url| format!("<MPD><Period{attributes}><BaseURL>{url}</BaseURL></Period></MPD>");
    assert!(ask(&Rig::new("", ""), "a.mpd", &Native::serving(manifest("/vod/t/v/"))).body == manifest("v/").as_bytes());
}
