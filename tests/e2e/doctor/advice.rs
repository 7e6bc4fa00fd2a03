//! Streams that play, and could be set up better.

use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, response};

use super::rig::{Clinic, DASH, HLS, MASTER, MPD};

#[test]
fn a_bare_origin_is_walked_and_said_to_be_open() {
    let clinic = Clinic::new(&HLS);
    let url = clinic.opened(MASTER);
    let report = clinic.doctor(&[&url]);
    report.expect(&[], &["cors", "unguarded"]).says("unguarded", "cause", "nothing guards the stream");
    assert!(report.0["proposal"]["watermark"].as_str().unwrap().contains("stream_0{number}.ts"));
    clinic.shelf().headers.push(("access-control-allow-origin", "*"));
    clinic.doctor(&[&url]).expect(&[], &["cors_preflight", "unguarded"]);
}

#[test]
fn an_origin_that_serves_anyone_is_found_with_no_credential() {
    let clinic = Clinic::new(&DASH);
    let (edge, origin) = (Edge::watching(&clinic.project), clinic.origin.url());
    let url = edge.url(&clinic.token(&[]), MPD);
    assert_eq!(clinic.doctor(&[&url]).check("origin"), "not_checked");
    clinic.asked();
    let arguments = [&url, "--origin", &origin, "-H", "Authorization: Bearer mine", "--cookie", "a=mine"];
    assert_eq!(clinic.doctor(&arguments).check("origin"), "pass");
    let direct: Vec<_> = clinic.origin.take().into_iter().filter(|it| it.headers.text("x-secret").is_none()).collect();
    assert_eq!(direct.iter().map(|it| &it.target).collect::<Vec<_>>(), [MPD, "/vod/film/chunk-stream0-00001.m4s"]);
    assert!(direct.iter().all(|it| it.headers.text("authorization").or(it.headers.text("cookie")).is_none()));

    clinic.opened("");
    clinic.doctor(&[&url, "--origin", &origin]).expect(&[], &["origin_open"]);
    clinic.doctor(&[MPD]).expect(&[], &["origin_open"]);
    clinic.project.extend_policy("[manifests]\nrewrite = false");
    clinic.edit("manifest.mpd", "media=\"", &format!("media=\"{origin}/vod/film/"));
    clinic.doctor(&[MPD]).says("round_the_edge", "count", "9");
    clinic.shelf().is_private = true;
    clinic.doctor(&[MPD]).fails(&["refused"]);
}

#[test]
fn cors_fails_the_stream_only_for_a_page_that_was_named() {
    let clinic = Clinic::new(&DASH);
    let cookie = format!("CAT={}", clinic.token(&[]));
    clinic.doctor(&[MPD, "--cookie", &cookie]).expect(&[], &["cors_cookies"]);
    clinic.project.extend_policy("[cors]\norigins = ['https://www.example.com']");
    clinic.doctor(&[MPD, "--cookie", &cookie]).expect(&[], &[]);
    clinic.doctor(&[MPD, "-H", "Origin: https://www.example.com"]).expect(&[], &[]);
    clinic.doctor(&[MPD, "-H", "Origin: https://other.example.com"]).expect(&["cors"], &[]);
}

#[test]
fn ranges_and_lifetimes_are_checked() {
    let clinic = Clinic::new(&HLS);
    clinic.edit("stream_1.m3u8", "#EXT-X-ENDLIST", "");
    clinic.edit("stream_1.m3u8", "#EXT-X-PLAYLIST-TYPE:VOD", "");
    clinic.doctor(&[MASTER]).expect(&[], &["live_cached"]).says("live_cached", "references", "stream_1.m3u8");
    for headers in [vec![("cache-control", "no-store")], vec![]] {
        clinic.shelf().headers = headers;
        clinic.doctor(&[MASTER]).expect(&[], &["uncacheable"]);
    }
    clinic.shelf().headers = vec![("cache-control", "max-age=1")];
    clinic.shelf().ignores_ranges = true;
    clinic.doctor(&[MASTER]).expect(&[], &["no_ranges"]);
    clinic.project.extend_policy("[[route]]\npath = '/vod/'\npublic = true");
    assert!(clinic.doctor(&[MASTER]).expect(&[], &["no_ranges", "unguarded"]).0["minted_for"].is_null());
}

#[test]
fn a_guarded_answer_must_be_kept_from_shared_caches() {
    let server = Origin::new(|asked| match DASH.get(asked.target.rsplit('/').next().unwrap()) {
        Some(file) if asked.headers.text("authorization").is_some() => {
            response(200, &[("cache-control", "public, max-age=60")], file)
        }
        _ => response(401, &[], ""),
    });
    let report = Clinic::new(&DASH).doctor(&[&(server.url() + MPD), "-H", "Authorization: Bearer mine"]);
    assert_eq!(report.fails(&[]).says("shared_cache", "level", "advice").check("token"), "pass");
}
