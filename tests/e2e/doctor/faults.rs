//! Streams that would not play, each with its cause.

use catgate_tests::edge::Edge;
use catgate_tests::origin::{closed_port, response};
use catgate_tests::project::Project;

use super::rig::{Clinic, DASH, FILM, HLS, MASTER, MPD, Report, hls};

#[test]
fn what_the_origin_gets_wrong_is_named_and_grouped() {
    let clinic = Clinic::new(&HLS);
    clinic.shelf().files.retain(|path, _| !path.ends_with("3.ts"));
    clinic.plant("stream_00.ts", response(200, &[("content-type", "video/mp2t")], "\n<!DOCTYPE html><p>Sorry"));
    clinic.plant("stream_01.ts", response(500, &[], ""));
    clinic.plant("stream_10.ts", response(200, &[], ""));
    clinic.plant("stream_11.ts", response(302, &[("location", "stream_11.ts")], ""));
    clinic.put("film.key", "0707070707070707\n");
    let report = clinic.doctor(&[MASTER]);
    report.fails(&["bad_key", "bad_status", "empty", "error_page", "not_found", "redirect_loop"]);
    report.says("not_found", "count", "3").says("not_found", "references", "/vod/film/stream_13.ts");

    let run = clinic.project.run(&["doctor", MASTER]);
    assert!(run.code == 1 && run.stdout.contains("WOULD NOT PLAY: 6 to mend"), "{run:?}");
    assert_eq!(run.stdout.matches("Mend: ").count(), 6);
}

#[test]
fn a_file_that_breaks_off_is_no_segment() {
    let (clinic, whole) = (Clinic::new(&DASH), response(200, &[], [7; 500]));
    clinic.plant("chunk-stream0-00001.m4s", whole[..300].into());
    clinic.doctor(&[&clinic.opened(MPD)]).fails(&["cut_short"]);
}

#[test]
fn byte_ranges_must_be_honoured() {
    let clinic = Clinic::new(&hls("-hls_flags single_file"));
    clinic.shelf().files.get_mut("/vod/film/stream_0.ts").unwrap().truncate(400);
    clinic.doctor(&[MASTER]).fails(&["bad_range", "bad_range"]);
    clinic.shelf().ignores_ranges = true;
    clinic.doctor(&[MASTER]).fails(&["range_ignored"]);
}

#[test]
fn a_policy_gives_the_check_that_failed_and_a_deployed_edge_its_word() {
    let clinic = Clinic::new(&HLS);
    clinic.edit("stream_0.m3u8", "film.key", "/keys/1?sig=not-for-the-terminal");
    clinic.shelf().files.insert("/keys/1".into(), vec![7; 16]);
    let report = clinic.doctor(&[MASTER]);
    report.fails(&["path"]).says("path", "detail", "/vod/film/").says("path", "references", "/keys/1?…");
    assert!(report.0["proposal"]["routes"].as_str().unwrap().contains("path = \"/keys/\""));
    let edge = Edge::watching(&clinic.project);
    clinic.doctor(&[&edge.url(&clinic.token(&[]), MASTER)]).fails(&["forbidden"]);
    clinic.doctor(&[&edge.url(&clinic.token(&["--ttl", "-5"]), MASTER)]).fails(&["expired"]);
    clinic.project.extend_policy("[[route]]\npath = '/vod/*/'");
    clinic.doctor(&[MASTER]).fails(&["no_route"]);
}

#[test]
fn a_token_that_does_not_reach_the_segments_is_lost() {
    let clinic = Clinic::new(&HLS);
    clinic.project.extend_policy("[manifests]\nhandover = 'none'");
    let url = format!("{MASTER}?CAT={}", clinic.token(&[]));
    clinic.doctor(&[&url]).fails(&["no_token"]).says("no_token", "cause", "lost").says("no_token", "count", "3");
}

#[test]
fn a_route_that_does_not_fit_the_names_is_found() {
    let clinic = Clinic::new(&DASH);
    clinic.project.extend_policy(
        "[[route]]\npath = '/vod/*/'\nheights = { '*-stream0*' = 144, '*-stream1*' = 72 }\n[route.watermark]\n\
         a = '{dir}/a/{file}'\nb = '{dir}/b/{file}'\nidentity = 'acct'\nsegments = 'chunk-stream0-{number}.m4s'\n\
         unmarked = ['*.mpd', 'init-*', 'chunk-stream2-*']",
    );
    // Whichever variant the first token gets, doctor asks for the other too.
    clinic.shelf().variants = vec!["/a/"];
    let report = clinic.doctor(&[MPD]);
    report.fails(&["origin_error", "watermark"]).says("watermark", "detail", "chunk-stream1-00001.m4s");
    report.says("origin_error", "count", "3").says("origin_error", "detail", "/b/chunk-stream0-00001.m4s");
    let capped = format!("/cat/{}{MPD}", clinic.token(&["--max-height", "100", "--account", "a1"]));
    clinic.doctor(&[&capped]).says("rendition_unlisted", "level", "advice");
}

#[test]
fn the_viewers_place_comes_from_the_flags() {
    let clinic = Clinic::new(&DASH);
    clinic.project.extend_policy("[[route]]\npath = '/vod/*/'\nvpn = 'deny'");
    clinic.doctor(&[MPD, "--network", "vpn"]).fails(&["vpn"]);
    clinic.doctor(&[MPD, "--network", "clean"]).expect(&[], &[]);
    clinic.project.extend_policy("report_only = true");
    clinic.doctor(&[MPD, "--network", "vpn"]).expect(&[], &["would_deny"]);
}

#[test]
fn an_origin_that_is_down_or_refuses_the_edge_is_told_apart() {
    let clinic = Clinic::new(&HLS);
    clinic.project.write("origin.secret", "a-secret-from-last-year");
    clinic.doctor(&[MASTER]).fails(&["origin_refused"]);
    let down = format!("http://{}", closed_port());
    let project = Project::with_origin(&down);
    Report::of(project.run(&["doctor", "--json", MASTER])).fails(&["origin_unreachable"]);
    Report::of(project.run(&["doctor", "--json", &(down + MASTER)])).fails(&["unreachable"]);
}

#[test]
fn hostile_manifests_end_with_a_message() {
    let clinic = Clinic::new(&DASH);
    let variants: String = (0..5000).map(|number| format!("#EXT-X-STREAM-INF:BANDWIDTH=1\n{number}.m3u8\n")).collect();
    let template = |attributes: &str, inside: &str| {
        format!(
            "<MPD><Period><AdaptationSet><Representation><SegmentTemplate {attributes}>{inside}</SegmentTemplate>\
             </Representation></AdaptationSet></Period></MPD>"
        )
    };
    let most = i64::MAX;
    let endless = format!("<SegmentTimeline><S t='{most}' d='{most}' r='{most}'/></SegmentTimeline>");
    let swelling = format!(
        "#EXTM3U\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"{}\"\n#EXTINF:1,\n{}",
        "a".repeat(9000),
        "{$a}".repeat(9000)
    );
    for (manifest, code, cause) in [
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nbad.m3u8".into(), "bad_manifest", "lists renditions"),
        (format!("#EXTM3U\n{variants}"), "bad_manifest", "more than 300 renditions"),
        (format!("#EXTM3U\n#{}", "a".repeat(17 << 20)), "manifest_too_large", "16 MiB"),
        (swelling, "bad_manifest", "longer than"),
        ("#EXTM3U\n#EXT-X-ENDLIST".into(), "bad_manifest", "no segment"),
        ("#EXTM3U\n#EXTINF:1,\n#EXT-X-BYTERANGE:0@0\na.ts".into(), "bad_manifest", "line 3"),
        ("<MPD>".repeat(100_000), "bad_manifest", "deep"),
        ("<!DOCTYPE MPD [<!ENTITY a 'b'>]><MPD/>".into(), "bad_manifest", "entities"),
        ("<MPD><Period>".into(), "bad_manifest", "cut short"),
        (template("media='$Number$' duration='0'", ""), "bad_manifest", "no length"),
        (template("media='$Time%0999999999d$'", &endless), "not_found", "no such file"),
        ("\x1b[2J".into(), "bad_manifest", "neither"),
    ] {
        clinic.put("bad.m3u8", manifest);
        clinic.doctor(&[&clinic.opened(&format!("{FILM}bad.m3u8"))]).fails(&[code]).says(code, "cause", cause);
    }
}

#[test]
fn a_server_that_never_answers_ends_the_walk() {
    let clinic = Clinic::new(&HLS);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let site = format!("http://{}", silent.local_addr().unwrap());
    clinic.edit("stream_0.m3u8", "film.key", &format!("{site}/film.key"));
    let report = clinic.doctor(&[&clinic.opened(MASTER), "--allow-host", &site, "--timeout", "3s"]);
    report.says("unfinished", "cause", "3 s ran out").says("unfinished", "level", "fail");
}
